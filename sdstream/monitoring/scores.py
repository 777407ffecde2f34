"""The public anomaly score, which is stored in thousandths."""

from sdstream.kernels.watching.showing import LIMIT


def as_score(thousandths: int | None) -> float | None:
    return None if thousandths is None else thousandths / LIMIT
