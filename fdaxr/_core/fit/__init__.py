"""Estimates and their covariance at each point, and hypotheses evaluated on them."""
