"""Curves: their labels, grid and gaps, and ways to reshape them."""
