"""Follow a stream's channels, and report those that used to vary and are now flat or missing."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from sdstream.arrays import Booleans, Doubles
from sdstream.kernels.watching import channels
from sdstream.kernels.watching.channels import CHANNEL, SOUND, STUCK, SUMMARIES, Roles

# For the windows of a run that have any, by their place: the role of each failed channel.
Failures = dict[int, dict[int, int]]
_RECOVERY_WINDOWS = 20  # in which a failed channel must work before it counts as mended


class Surveyed(NamedTuple):
    """What each channel did in some windows. See `kernels.watching.channels`."""

    summaries: Doubles  # (windows, channels, SUMMARIES); NaN for a missing channel
    roles: Roles  # (windows, channels)
    failures: Failures


class Sensors(msgspec.Struct, array_like=True):
    """One stream's channels."""

    data: bytearray = msgspec.field(default_factory=bytearray)  # a CHANNEL for each
    failed: dict[int, int] = {}  # by channel, the windows in which it has yet to work

    @property
    def channels(self) -> NDArray[Any]:
        return np.frombuffer(self.data, CHANNEL)

    def observe(self, windows: Doubles, is_angle: Booleans, fewest: int, proven: int) -> Surveyed:
        """Take the next windows. The other arguments are those of the kernel `survey`."""
        count, width, length = windows.shape
        if not self.data:
            self.data = bytearray(width * CHANNEL.itemsize)
        summaries = np.empty((count, width, SUMMARIES))
        roles = np.empty((count, width), np.uint8)
        outputs = self.channels, np.empty(length), summaries, roles
        failures: Failures = {}
        if channels.survey(windows, is_angle, fewest, proven, *outputs) >= STUCK:
            for at, channel in np.argwhere(roles >= STUCK).tolist():
                failures.setdefault(at, {})[channel] = int(roles[at, channel])
        return Surveyed(summaries, roles, failures)

    def follow(self, survey: Surveyed) -> Iterator[tuple[int, int, int]]:
        """Tell of each failure once, however much it flickers: its window, channel and role.

        The role is STUCK or GONE, or SOUND when the channel works again.
        """
        for at in range(len(survey.roles)) if self.failed or survey.failures else ():
            now = survey.failures.get(at, {})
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
