"""Labelled curves, hypotheses and results, and every check of input."""
