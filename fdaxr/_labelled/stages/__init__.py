"""The stages of a test, in order: ask, fit, draw and reduce, decide, label."""
