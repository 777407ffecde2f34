"""The default method: many short shapelets at every scale, under a linear head."""
