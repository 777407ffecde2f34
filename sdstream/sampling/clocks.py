"""Keep readings with a wrong time from the aligner, and follow a clock that has jumped for good.

One reading from the future would close every step before it, and make all later readings late.
"""

import math
from dataclasses import dataclass

import msgspec
import numpy as np

from sdstream.arrays import Doubles
from sdstream.sampling.aligning import NO_READINGS, TIME

FOLLOW_SECONDS = 30.0
_UNSET_BEFORE = 365 * 86_400.0  # a clock that was never set starts in 1970
_CONFIRMING_TIMES = 3  # fewer samples than this after a gap give no window anyway
_PACE_FACTOR = 2.0


class SenderClock(msgspec.Struct, frozen=True, array_like=True):
    """What is known of the clock that stamps one stream's readings. The journal stores it."""

    doubtful: Doubles  # the table of readings beyond a leap, until more of them confirm it
    front: float = -math.inf  # the newest time that was believed
    lead: float = 0.0  # in seconds ahead of ours, if it has been followed there
    astray: tuple[float, float] | None = None  # our time and its own, since when it is of no use

    @property
    def earliest(self) -> float:
        """Times before this are not believed."""
        return -math.inf if -math.inf < self.front < _UNSET_BEFORE else _UNSET_BEFORE


@dataclass(frozen=True)
class Screened:
    """The readings of a batch that can be believed."""

    readings: Doubles
    wrong: int
    clock: SenderClock
    has_jumped: bool = False  # so these readings do not continue the earlier ones


def screen(before: SenderClock, readings: Doubles, now: float, slack: float) -> Screened:
    """Sort out a table of `readings` at the Unix time `now`.

    A time is wrong in 1970, or more than `slack` seconds beyond both now and the stream's other
    readings. A clock that gives nothing new for FOLLOW_SECONDS, yet keeps our pace, is followed.
    """
    if not readings.size:
        return Screened(readings, 0, before)
    times = readings[TIME]
    present = max(now + before.lead, before.front)
    leaps = _leaps(times, present, slack)
    is_sound = (times >= before.earliest) & (times < (leaps[0] if len(leaps) else math.inf))
    sound = readings[:, is_sound]
    wrong = len(times) - sound.shape[1]
    if not (sound[TIME] > before.front).any():
        return _astray(before, readings, Screened(sound, wrong, before), now, slack)

    table = np.concatenate([before.doubtful, sound], axis=1)
    newest = np.unique(table[TIME])[-_CONFIRMING_TIMES:]
    leaps = _leaps(newest[1:], max(before.front, newest[0]), slack)
    if len(newest) < _CONFIRMING_TIMES and newest[0] > before.front > -math.inf:
        leaps = _leaps(newest, before.front, slack)
    is_doubtful = table[TIME] >= (leaps[0] if len(leaps) else math.inf)
    believed, doubtful = table[:, ~is_doubtful], table[:, is_doubtful]
    if not is_doubtful[before.doubtful.shape[1] :].any():  # the stream goes on without them
        wrong, doubtful = wrong + doubtful.shape[1], NO_READINGS
    elif doubtful.size:
        firsts = np.unique(doubtful[: TIME + 1], axis=1, return_index=True)[1]
        doubtful = doubtful[:, firsts]
    front = float(believed[TIME].max(initial=before.front))
    return Screened(believed, wrong, SenderClock(doubtful, front, before.lead))


def _leaps(times: Doubles, after: float, slack: float) -> Doubles:
    """The times beyond `after` that are more than `slack` from the one before, in order."""
    later = np.concatenate([[after], np.sort(times[times > after])])
    return np.asarray(later[1:][later[1:] - later[:-1] > slack])


def _astray(
    before: SenderClock, readings: Doubles, plain: Screened, now: float, slack: float
) -> Screened:
    """Repeats and replays bring nothing new either, but their times do not keep our pace."""
    newest = float(readings[TIME].max())
    astray: tuple[float, float] | None = before.astray or (now, newest)
    if abs(newest - before.front) <= slack:
        astray = None
    elif astray and abs(passed := now - astray[0]) >= FOLLOW_SECONDS:
        if 1 / _PACE_FACTOR <= (newest - astray[1]) / passed <= _PACE_FACTOR:
            kept = readings[:, readings[TIME] >= astray[1]]
            followed = SenderClock(NO_READINGS, newest, max(newest - now, 0))
            return Screened(kept, readings.shape[1] - kept.shape[1], followed, has_jumped=True)
        astray = now, newest
    return Screened(plain.readings, plain.wrong, msgspec.structs.replace(before, astray=astray))
