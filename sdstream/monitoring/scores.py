"""The public anomaly score, as it is stored: in thousandths."""

from sdstream.arrays import Doubles

LIMIT = 1000  # of the usual
_HIGHEST = 1e6


def in_thousandths(scores: Doubles) -> list[int | None]:
    """Rounded down, so that no score crosses the limit. NaN becomes None."""
    return [int(LIMIT * min(score, _HIGHEST)) if score >= 0 else None for score in scores.tolist()]


def as_score(thousandths: int | None) -> float | None:
    return None if thousandths is None else thousandths / LIMIT
