"""Messages, sockets, keys and the client."""
