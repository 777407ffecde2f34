"""What a column is for: time, stream, label or channel."""
