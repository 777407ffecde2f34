"""The gateway: the one address of a daemon. It imports neither numba nor river."""
