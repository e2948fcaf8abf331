"""The established tests of means, and the tests of equal covariances."""
