"""Judge each stream, and raise its alarms. `engine` is the way in. No sockets or files."""
