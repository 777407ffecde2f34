"""Gateway, worker, trainer and supervisor: sockets, processes and stored state."""
