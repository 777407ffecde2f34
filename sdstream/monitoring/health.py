"""Tell a dead sensor from a channel that is often still."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from sdstream.arrays import Reals, runs_of
from sdstream.monitoring.anomaly.layout import FLAT, MISSING, VARIED

# For the windows of a run that have any, by their place: what each failed channel did.
Failures = dict[int, dict[int, int]]


class HealthParameters(NamedTuple):
    """When a channel has failed, and when it is mended."""

    spell_margin: int = 3  # times its longest healthy spell, for which a channel may be still
    recovery_windows: int = 20  # in which a failed channel must work before it counts as mended


PARAMETERS = HealthParameters()


class ChannelHealth(msgspec.Struct, array_like=True):
    """Follows one channel's spells of being flat or missing, counted in windows.

    A spell that ends without a report was healthy. So are two reported flat spells that ended
    with little time between them, such as the nights of a light sensor that started by day.
    """

    varied: int = 0
    flat: int = 0  # since it last varied
    missing: int = 0  # in a row
    longest_flat: int = 0  # of the healthy spells
    longest_missing: int = 0
    reported: int = 0  # the length of the last flat spell that was reported
    varied_before: int = 0  # that spell
    excused: int = 0  # the longest spell that a person has called normal

    def observe(self, activity: int, proven: int) -> bool:
        """Take what the channel did in the next window, and say whether it has failed."""
        if activity != MISSING and self.missing:
            # A sensor that was connected late has not shown that it may go missing.
            if self.varied and not self._has_failed(proven):
                self.longest_missing = max(self.longest_missing, self.missing)
            self.missing = 0
        if activity == VARIED and self.flat:
            self._end_flat_spell(proven)
        self.varied += activity == VARIED
        self.flat += activity == FLAT
        self.missing += activity == MISSING
        return self._has_failed(proven)

    def excuse(self, windows: int) -> None:
        """Take a spell as healthy that was reported for so many windows. It began before that."""
        longest = max(self.longest_flat, self.longest_missing, self.excused)
        self.excused = windows + PARAMETERS.spell_margin * longest

    def _end_flat_spell(self, proven: int) -> None:
        healthy = self.flat
        if self._has_failed(proven):
            healthy = min(self.flat, self.reported)
            if self.varied - self.varied_before > PARAMETERS.spell_margin * healthy:
                healthy = 0
            self.reported = self.flat
            self.varied_before = self.varied
        self.flat = 0
        self.longest_flat = max(self.longest_flat, healthy)

    def _has_failed(self, proven: int) -> bool:
        return self.varied >= proven and (
            self.flat > PARAMETERS.spell_margin * max(self.longest_flat, self.excused)
            or self.missing > PARAMETERS.spell_margin * max(self.longest_missing, self.excused)
        )


class ChannelNews(NamedTuple):
    """A channel has failed, or works again, at one window of a run."""

    at: int
    channel: int
    activity: int  # FLAT or MISSING, or VARIED if it works again


class SensorHealth(msgspec.Struct, array_like=True):
    """Reports the channels of one stream that used to vary and are now flat or missing."""

    channels: list[ChannelHealth] = []
    failed: dict[int, int] = {}  # by channel, the windows in which it has yet to work

    def observe(self, activity: NDArray[np.uint8], proven: int) -> Failures:
        """Take the activity (n, channels) of the next windows. Say which channels have failed.

        Only one that has varied in `proven` windows can fail.
        """
        if not self.channels:
            self.channels = [ChannelHealth() for _ in range(activity.shape[1])]
        failures: Failures = {}
        is_any_still = np.count_nonzero(activity)
        for number, channel in enumerate(self.channels):
            if not (
                channel.flat or channel.missing or (is_any_still and activity[:, number].any())
            ):
                channel.varied += len(activity)
                continue
            for at, did in enumerate(activity[:, number].tolist()):
                if channel.observe(did, proven):
                    failures.setdefault(at, {})[number] = did
        return failures

    def follow(self, failures: Failures, count: int) -> Iterator[ChannelNews]:
        """Tell of each failure once, however much it flickers. It takes what `observe` gave."""
        for at in range(count) if self.failed or failures else ():
            now = failures.get(at, {})
            for channel in self.failed.keys() - now:
                self.failed[channel] -= 1
                if not self.failed[channel]:
                    del self.failed[channel]
                    yield ChannelNews(at, channel, VARIED)
            for channel, did in now.items():
                if channel not in self.failed:
                    yield ChannelNews(at, channel, did)
                self.failed[channel] = PARAMETERS.recovery_windows


def activity_of(windows: Sequence[Reals] | Reals, missing_share: float) -> NDArray[np.uint8]:
    """What each channel did in windows that no worker has measured.

    It is missing where more than `missing_share` of its values are, or all of them.
    """
    found = []
    for values in [windows] if isinstance(windows, np.ndarray) else runs_of(windows):
        missing = np.isnan(values).mean(axis=2)
        is_flat = np.fmin.reduce(values, axis=2) == np.fmax.reduce(values, axis=2)
        is_missing = (missing > missing_share) | (missing == 1)
        found.append(np.where(is_missing, MISSING, np.where(is_flat, FLAT, VARIED)))
    return np.concatenate(found).astype(np.uint8)
