"""How much work the gateway holds, and when it takes no more."""

from sdstream import limits
from sdstream.wire.replies import refusal


class Backlog:
    """Counts the windows and the bytes of the jobs that have not ended."""

    def __init__(self) -> None:
        self.windows = 0
        self._bytes = 0

    def check_room(self) -> None:
        if self.windows >= limits.MAX_QUEUED_WINDOWS or self._bytes >= limits.MAX_QUEUED_BYTES:
            raise refusal("busy", "more work is queued than the daemon takes; send it again later")

    def change(self, windows: int, size: int) -> None:
        self.windows += windows
        self._bytes += size
