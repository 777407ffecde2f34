"""Files that hold whole windows."""
