"""Judge windows by their embeddings. Only numpy and msgspec, so that the gateway can run it."""
