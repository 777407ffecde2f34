"""Bring senders' requests to the gateway, however long it is away."""

import time
from collections.abc import Collection
from operator import attrgetter

from msgspec.structs import replace

from sdstream import limits
from sdstream.daemon.complaints import Complaints
from sdstream.daemon.settings import Settings
from sdstream.errors import RequestError
from sdstream.wire.connection import AnyReply, Connection
from sdstream.wire.replies import ReadingsTaken, Status
from sdstream.wire.requests import GetStatus, Position, Reading, Request, SendReadings

_PAUSE_SECONDS = 1.0
_SILENCE_SECONDS = 15.0  # after which the log says that the gateway is away
# These come of the daemon's own settings or state, and a broker can keep the data meanwhile.
_MENDABLE = ("refused", "forbidden", "failed")


class Forwarder(Connection):
    """Blocks until the gateway has committed a request or refused it for good.

    Beside those that invite a retry, it waits out the refusals whose codes are `mendable`.
    """

    def __init__(self, settings: Settings, mendable: Collection[str] = _MENDABLE) -> None:
        super().__init__(settings.gateway_address, key=settings.key, timeout=_SILENCE_SECONDS)
        self._mendable = mendable
        self._complaints = Complaints()

    def position(self, source: str) -> Position:
        return self.insist(GetStatus(), Status).positions.get(source, Position(source))

    def forward_readings(self, readings: list[Reading], position: Position | None = None) -> bool:
        """Whether the last were taken. What the gateway refuses does not take the rest with it."""
        # Or one piece would close the steps that the next belongs to.
        readings = sorted(readings, key=attrgetter("time"))
        try:
            if 0 < len(readings) <= limits.FORWARDED_READINGS:
                request = SendReadings(readings, position=position)
                self._complaints.of_dropped(self.insist(request, ReadingsTaken))
                return True
        except RequestError as error:
            if error.code == "wrong_position":
                raise
            if len(readings) == 1 or error.code not in ("bad_request", "too_large"):
                self._complaints.add(error.code, f"the gateway refused readings: {error}")
                return False
        if not (half := len(readings) // 2):
            return False
        unmoved = position and replace(position, sequence=position.after)
        self.forward_readings(readings[:half], unmoved)
        return self.forward_readings(readings[half:], position)

    def insist(self, request: Request, expected: type[AnyReply], *attached: bytes) -> AnyReply:
        while True:
            try:
                return self._ask(request, expected, *attached)
            except RequestError as error:
                if not error.retry and error.code not in self._mendable:
                    raise
                self._complaints.add(error.code, f"{error}; the data waits, and is sent again")
            time.sleep(_PAUSE_SECONDS)
