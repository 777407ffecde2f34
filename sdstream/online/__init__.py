"""Learning on a stream: no sockets, no files, and the clock is passed in."""
