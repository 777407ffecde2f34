"""The gateway's side of the workers and the trainer, and what it keeps for them."""
