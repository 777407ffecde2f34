"""Keep a stream whose labels contradict the other streams' out of the shared head.

A stream that shows something new is wrongly answered too, and must be learnt from. The difference
is that the others push back: once the shared head has taken in a wrong label, their corrections
turn against that label on windows like its own. Each stream has one vote, however much it sends.
"""

from statistics import median

import msgspec

from sdstream.learning.metrics import MAX_SCORED_STREAMS


class DisputeParameters(msgspec.Struct, frozen=True):
    """The tuned numbers of telling that a stream's labels contradict the others'."""

    pushback: float = -0.15  # in probability: a median vote under this is against a label
    fewest_votes: int = 2  # of other streams
    least_doubt: float = 0.1  # the probability given to wrong classes, above which they vote
    rate: float = 0.08  # the weight of the latest label in a stream's share
    excluded_above: float = 0.7  # the share of its labels that are contradicted
    admitted_under: float = 0.3
    negligible_share: float = 0.01  # is forgotten


DISPUTE = DisputeParameters()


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
        if was_excluded:
            is_against = is_wrong
        else:
            is_against = len(votes) >= DISPUTE.fewest_votes and median(votes) < DISPUTE.pushback
        share = (1 - DISPUTE.rate) * self.shares.pop(stream, 0.0) + DISPUTE.rate * is_against
        if share > DISPUTE.negligible_share:
            self.shares[stream] = share
        if len(self.shares) > MAX_SCORED_STREAMS:
            del self.shares[next(iter(self.shares))]
        if was_excluded and share < DISPUTE.admitted_under:
            self.excluded.remove(stream)
        elif not was_excluded and share > DISPUTE.excluded_above:
            self.excluded.add(stream)
        return was_excluded != (stream in self.excluded)
