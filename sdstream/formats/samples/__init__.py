"""Tables with a sample or a reading in each row, on their way to windows."""
