"""The gateway's sockets, and who is admitted to them."""
