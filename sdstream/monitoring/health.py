"""Tell a dead sensor from a channel that is often still."""

import msgspec
import numpy as np
from numpy.typing import NDArray

from sdstream.monitoring.anomaly.layout import FLAT, MISSING, VARIED

PATIENCE = 3  # times its longest healthy spell, for which a channel may be still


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

    def _end_flat_spell(self, proven: int) -> None:
        healthy = self.flat
        if self._has_failed(proven):
            healthy = min(self.flat, self.reported)
            if self.varied - self.varied_before > PATIENCE * healthy:
                healthy = 0
            self.reported, self.varied_before = self.flat, self.varied
        self.flat, self.longest_flat = 0, max(self.longest_flat, healthy)

    def _has_failed(self, proven: int) -> bool:
        return self.varied >= proven and (
            self.flat > PATIENCE * max(self.longest_flat, self.excused)
            or self.missing > PATIENCE * max(self.longest_missing, self.excused)
        )


class SensorHealth(msgspec.Struct, array_like=True):
    """Reports the channels of one stream that used to vary and are now flat or missing."""

    channels: list[ChannelHealth] = []

    def observe(self, activity: NDArray[np.uint8], proven: int) -> NDArray[np.bool_]:
        """Take the activity (n, channels) of the next windows. Say which channels have failed.

        Only one that has varied in `proven` windows can fail.
        """
        if not self.channels:
            self.channels = [ChannelHealth() for _ in range(activity.shape[1])]
        failed, is_any_still = np.zeros(activity.shape, bool), np.count_nonzero(activity)
        for at, channel in enumerate(self.channels):
            if channel.flat or channel.missing or (is_any_still and activity[:, at].any()):
                failed[:, at] = [channel.observe(each, proven) for each in activity[:, at].tolist()]
            else:
                channel.varied += len(activity)
        return failed
