"""What a channel is called in text that people read."""


def channel_text(index: int, name: str | None = None) -> str:
    """Its name, or else its number from 1, as --channels takes it."""
    return name or str(index + 1)


def channel_title(index: int, name: str | None = None) -> str:
    """For a place that does not say that it is a channel."""
    return name or f"channel {channel_text(index)}"
