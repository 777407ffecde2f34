"""Single stages of the engine's compiled step, for tests that want one without the others."""

import numpy as np

from sdstream.kernels.watching.baseline import score_by_group
from sdstream.kernels.watching.channels import CHANNEL, survey
from sdstream.kernels.watching.findings import FOUND, SEEN
from sdstream.monitoring.anomaly.baseline import Baseline


def blank(count, channels):
    """What is found of so many windows and seen of their channels, with fields as attributes."""
    found, seen = np.zeros(count, FOUND), np.zeros((count, channels), SEEN)
    found["plain"] = found["untaught"] = np.nan
    return found.view(np.recarray), seen.view(np.recarray)


def plain(*records):
    """As kernels take them."""
    return [np.asarray(each).view(FOUND if each.ndim == 1 else SEEN) for each in records]


def surveyed(sensors, windows, angles=(), fewest=1, proven=20):
    found, seen = blank(*windows.shape[:2])
    seen.is_angle[:, [*angles]] = True
    sensors.data = sensors.data or bytearray(windows.shape[1] * CHANNEL.itemsize)
    survey(windows, fewest, proven, sensors.channels, *plain(found, seen))
    return found, seen


class LoneBaseline(Baseline):
    """Without a survey of the channels, so the test says which are ignored."""

    def observe(self, windows, ignored=None):
        self.found, self.seen = found, seen = blank(*windows.shape[:2])
        seen.is_ignored = np.isnan(windows).all(axis=2) if ignored is None else ignored
        stop = 0
        while (start := stop) < len(windows):
            piece = slice(start, stop := start + self.room(windows.shape[1]))
            own = np.array(windows[piece], np.float64, order="C"), *plain(found[piece], seen[piece])
            usual = [
                score_by_group(np.array(group, np.uint8), *own, np.frombuffer(creep, np.float32))
                for group, creep in zip(*self.parts(), strict=True)
            ]
            self.learn(own[0], own[2], len(own[0]), usual)
        return found.plain

    def distances(self):
        """All that the last `observe` found."""
        found, seen = self.found, self.seen
        return found.plain, found.untaught, found.parts, found.is_taught, seen.level, seen["size"]
