"""Learn from late labels. `learner` is the way in. No sockets or files."""
