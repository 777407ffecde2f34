"""From a stream's scores to its alarms, their words and their verdicts."""
