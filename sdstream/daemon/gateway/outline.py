"""Reduce windows to the lowest and highest values of their pieces, which is enough to draw them."""

from collections.abc import Iterable

import numpy as np

from sdstream.arrays import Reals

_PIECES = 1200  # of one channel; about as many as a screen is wide
# These bound the gateway's time and the size of its reply.
_MOST_VALUES_READ = 1 << 21
_MOST_PIECES = 1 << 14

Rows = list[list[float | None]]


def outline(newest_first: Iterable[Reals], hop: int | None = None) -> tuple[int, Rows, Rows]:
    """How many of the windows were taken, and each channel's lows and highs, oldest first.

    Every window gives as many pieces. Of windows that overlap, only the middle `hop` samples count.
    """
    taken: list[Reals] = []
    values = 0
    for window in newest_first:
        channels, length = window.shape
        taken.append(window[:, max(0, length - (hop or length)) // 2 :][:, :hop])
        values += window.size
        if values >= _MOST_VALUES_READ or (len(taken) + 1) * channels > _MOST_PIECES:
            break
    if not taken:
        return 0, [], []
    lengths = np.array([window.shape[1] for window in reversed(taken)])
    room = min(_PIECES, _MOST_PIECES // len(taken[0]))
    pieces = int(np.clip(room // len(taken), 1, lengths.min()))
    firsts = (lengths.cumsum() - lengths)[:, None] + np.outer(lengths, range(pieces)) // pieces
    samples = np.concatenate(taken[::-1], axis=1)
    low, high = (f.reduceat(samples, firsts.ravel(), axis=1).tolist() for f in (np.fmin, np.fmax))
    return len(taken), low, high
