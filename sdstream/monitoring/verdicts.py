"""The windows that an alarm keeps, and what a verdict on them teaches."""

from collections import Counter
from collections.abc import Sequence
from typing import TypeVar

import msgspec

from sdstream import limits
from sdstream.labels import Label
from sdstream.monitoring.labelled import LabelledWindow

MOST_WINDOWS, _FEWEST_WINDOWS = 48, 8  # that an alarm keeps of its signs, and of usual windows
_MOST_BYTES = limits.MIB  # of each of the two
LOOK_BACK = 256  # windows before an alarm, among which the usual ones are chosen

T = TypeVar("T")


class Lesson(msgspec.Struct, array_like=True, tag="lesson"):
    """The labels that come of one verdict. The journal stores it by position."""

    labelled: list[LabelledWindow]  # the alarm's windows
    assumed: list[LabelledWindow]  # usual ones of its stream, taken to be normal


def room(window_bytes: int) -> int:
    """How many windows of this size an alarm keeps."""
    fewest = min(_FEWEST_WINDOWS, max(_FEWEST_WINDOWS * _MOST_BYTES // window_bytes, 1))
    return min(max(_MOST_BYTES // window_bytes, fewest), MOST_WINDOWS)


def stride(signs: int, most: int) -> int:
    """An alarm keeps the signs whose place is a multiple of this, so they span all of it."""
    return 1 << ((signs - 1) // most).bit_length()


def choose_usual(
    windows: Sequence[tuple[T, Label | None, float | None]], most: int, margin: int
) -> list[T]:
    """An even sample of a stream's usual windows, from those before an alarm that were in none.

    Each comes with its answer and its anomaly score, the oldest first. The last `margin` are left
    out, since the fault may have begun in them. A known fault scores low, so the windows must
    also have the stream's commonest answer.
    """
    earlier = windows[: max(len(windows) - margin, len(windows) // 2)]
    low = [(window, answer) for window, answer, score in earlier if (score or 0) < 1]
    commonest = [answer for answer, _ in Counter(a for _, a in low if a is not None).most_common(1)]
    usual = [window for window, answer in low if answer is None or answer in commonest]
    count = min(most, len(usual))
    return [usual[at * len(usual) // count] for at in range(count)]
