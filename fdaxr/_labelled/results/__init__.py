"""Datasets of ours, and what can be read from them."""
