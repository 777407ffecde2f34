"""Heads, which turn features into class probabilities, and how they are fitted."""
