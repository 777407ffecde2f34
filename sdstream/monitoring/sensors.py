"""Follow a stream's channels, and report those that used to vary and are now flat or missing."""

from collections.abc import Iterable, Iterator
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from sdstream.kernels.watching import channels
from sdstream.kernels.watching.channels import CHANNEL, SOUND, STUCK

# For the windows of a run that have any, by their place: the role of each failed channel.
Failures = dict[int, dict[int, int]]
_RECOVERY_WINDOWS = 20  # in which a failed channel must work before it counts as mended


def failures_in(roles: NDArray[np.uint8]) -> Failures:
    failures: Failures = {}
    for at, channel in zip(*(roles >= STUCK).nonzero(), strict=True):
        failures.setdefault(int(at), {})[int(channel)] = int(roles[at, channel])
    return failures


class Sensors(msgspec.Struct, array_like=True):
    """One stream's channels."""

    data: bytearray = msgspec.field(default_factory=bytearray)  # a CHANNEL for each
    failed: dict[int, int] = {}  # by channel, the windows in which it has yet to work

    @property
    def channels(self) -> NDArray[Any]:
        return np.frombuffer(self.data, CHANNEL)

    def follow(self, places: Iterable[int], failures: Failures) -> Iterator[tuple[int, int, int]]:
        """Tell of each failure once, however much it flickers: its window, channel and role.

        The role is STUCK or GONE, or SOUND when the channel works again.
        """
        for at in places if self.failed or failures else ():
            now = failures.get(at, {})
            for channel in self.failed.keys() - now:
                self.failed[channel] -= 1
                if not self.failed[channel]:
                    del self.failed[channel]
                    yield at, channel, SOUND
            for channel, role in now.items():
                if channel not in self.failed:
                    yield at, channel, role
                self.failed[channel] = _RECOVERY_WINDOWS

    def excuse(self, channel: int, spells: list[int]) -> None:
        """Take these spells as healthy, and no others. Each was reported for so many windows."""
        own = self.channels[channel]
        longest = max(own["longest_rest"], own["longest_flat"], own["longest_missing"])
        own["excused"] = 0
        for windows in spells:  # it began before it was reported
            healthy = max(longest, own["excused"])
            own["excused"] = windows + channels.PARAMETERS.spell_margin * healthy
