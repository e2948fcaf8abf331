"""What is asked of the curves: hypotheses and options."""
