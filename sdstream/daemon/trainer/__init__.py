"""The trainer: reads the journal by cursor, learns, and publishes models."""
