"""Results in words: for the terminal, notebooks and the report."""
