"""The method of the paper: a few shapelets, each accepted for what it adds to 1-NN accuracy."""
