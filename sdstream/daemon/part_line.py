"""How a worker and the trainer reach the gateway."""

import logging

from sdstream.daemon.settings import Settings
from sdstream.wire.keys import read_key
from sdstream.wire.sockets import Line

log = logging.getLogger(__name__)


class PartLine(Line):
    """A part's line to the gateway. It keeps trying, and logs once why a handshake fails."""

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings.gateway_address, read_key(settings.key) if settings.key else None)

    def receive(self, wait: float) -> list[bytes] | None:
        known = self.problem
        frames = super().receive(wait)
        if self.problem not in (None, known):
            log.error("cannot join the gateway at %s: %s; still trying", self.address, self.problem)
        return frames
