"""The kernels of the engine, which follow one stream from window to window."""
