"""Keep a stream whose labels contradict the other streams' out of the shared head.

A stream that shows something new is wrongly answered too, and must be learnt from. The difference
is that the others push back: once the shared head has taken in a wrong label, their corrections
turn against that label on windows like its own. Each stream has one vote, however much it sends.
"""

from statistics import median

import msgspec

from sdstream.learning.metrics import MAX_SCORED_STREAMS

_PUSHBACK = -0.15  # of a correction, in probability
_RATE = 0.08
_EXCLUDED_FROM, _ADMITTED_UNDER = 0.7, 0.3
_NEGLIGIBLE = 0.01


class Disputes(msgspec.Struct):
    """Follows the share of each stream's latest labels that the others contradict."""

    shares: dict[str, float] = {}  # the least recently labelled first
    excluded: set[str] = set()

    def update(self, stream: str, votes: list[float], is_wrong: bool) -> bool:
        """Take a label, and say whether its stream has just been excluded or admitted.

        Args:
            votes: What other streams' corrections add to that label on its window.
            is_wrong: Whether the shared head missed it. The others soon stop pushing back on an
                excluded stream, so this decides its return.
        """
        was_excluded = stream in self.excluded
        is_against = is_wrong if was_excluded else len(votes) > 1 and median(votes) < _PUSHBACK
        share = (1 - _RATE) * self.shares.pop(stream, 0.0) + _RATE * is_against
        if share > _NEGLIGIBLE:
            self.shares[stream] = share
        if len(self.shares) > MAX_SCORED_STREAMS:
            del self.shares[next(iter(self.shares))]
        if share < _ADMITTED_UNDER if was_excluded else share > _EXCLUDED_FROM:
            self.excluded ^= {stream}
        return was_excluded != (stream in self.excluded)
