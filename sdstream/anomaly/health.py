"""Tell a dead sensor from a channel that is often still."""

import msgspec
import numpy as np
from numpy.typing import NDArray

from sdstream.anomaly.layout import FLAT, MISSING, VARIED

PROVEN = 20  # windows in which a channel must have varied before it can be reported
PATIENCE = 3  # times its longest healthy spell, for which a channel may be still


class ChannelHealth(msgspec.Struct, array_like=True):
    """Follows one channel's spells of being flat or missing, counted in windows."""

    varied: int = 0  # up to PROVEN
    spell: int = 0  # since it last varied
    longest_flat: int = 0  # of the spells that ended without a report
    longest_missing: int = 0
    missing: int = 0  # windows in a row

    def observe(self, activity: int, proven: int) -> bool:
        """Take what the channel did in the next window, and say whether it has failed."""
        if activity != MISSING and self.missing:
            if not self._has_failed(proven):
                self.longest_missing = max(self.longest_missing, self.missing)
            self.missing = 0
        if activity == VARIED:
            if not self._has_failed(proven):
                self.longest_flat = max(self.longest_flat, self.spell)
            self.spell, self.varied = 0, min(self.varied + 1, proven)
            return False
        self.missing += activity == MISSING
        self.spell += activity == FLAT
        return self._has_failed(proven)

    def _has_failed(self, proven: int) -> bool:
        return self.varied >= proven and (
            self.spell > PATIENCE * self.longest_flat
            or self.missing > PATIENCE * self.longest_missing
        )


class SensorHealth(msgspec.Struct, array_like=True):
    """Reports the channels of one stream that used to vary and are now flat or missing."""

    channels: list[ChannelHealth] = []

    def observe(self, activity: NDArray[np.uint8], proven: int = PROVEN) -> NDArray[np.bool_]:
        """Take the activity (n, channels) of the next windows. Say which channels have failed."""
        if not self.channels:
            self.channels = [ChannelHealth() for _ in range(activity.shape[1])]
        failed = np.zeros(activity.shape, bool)
        was_still = np.logical_or.reduce(activity).tolist()
        for index, channel in enumerate(self.channels):
            if was_still[index] or channel.spell or channel.missing:
                failed[:, index] = [channel.observe(a, proven) for a in activity[:, index].tolist()]
            else:
                channel.varied = min(channel.varied + len(activity), proven)
        return failed
