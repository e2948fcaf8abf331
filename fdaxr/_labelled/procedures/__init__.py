"""The public tests, each a short driver of the stages."""
