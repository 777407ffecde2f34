"""What a cell means: a number, a moment or a name."""
