"""The two discoveries, the two heads, the model and its file."""
