"""From readings to samples on an even grid, and from samples to windows."""
