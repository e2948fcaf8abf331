"""What the commands do with their flags. It is slow to import, unlike the flags in `cli`."""
