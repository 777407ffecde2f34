"""Check what users pass as windows and labels, and standardise the windows."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from sdstream import limits
from sdstream.arrays import Doubles, Integers, Reals
from sdstream.conversion import TRANSPOSE, Raw, WindowsLike, as_batch, as_labels, unpadded
from sdstream.errors import InputError
from sdstream.kernels import preparing
from sdstream.labels import Label, label_text
from sdstream.shapelets.windows import FlatWindows

_SHAPES = "(n, length), (n, channels, length) or a list of windows"


def as_windows(X: WindowsLike, channels: int | None = None) -> Raw:
    """Check the shape and type of a batch, without copying an array of numbers."""
    batch = as_batch(X)
    if isinstance(batch, list):
        return _as_list(batch, channels)
    if batch.ndim not in (2, 3):
        hint = "; for one window, pass [window]" if batch.ndim == 1 else ""
        raise InputError(f"X must be {_SHAPES}, but its shape is {batch.shape}{hint}")
    if batch.ndim == 2:
        if channels is not None and len(batch) == channels > 1:
            raise InputError(
                f"the model takes {channels} channels, but X of shape {batch.shape} is "
                f"{len(batch)} windows of one channel; for one window, pass [window]"
            )
        batch = batch[:, None]
    _check_shape(batch.shape[1:], channels, "each window")
    return batch


def _as_list(X: list[NDArray[Any]], channels: int | None) -> Raw:
    windows = []
    for index, window in enumerate(X):
        name = f"window {index}"
        if window.ndim not in (1, 2):
            hint = "; for one window, pass [window]" if window.ndim == 0 else ""
            raise InputError(
                f"{name} must be (length,) or (channels, length), not {window.shape}{hint}"
            )
        window = window if window.ndim == 2 else window[None]
        _check_shape(window.shape, channels, name)
        channels = len(window)
        windows.append(window)
    return windows


def _check_shape(shape: tuple[int, ...], channels: int | None, name: str) -> None:
    found, length = shape
    order = "; windows are (channels, length)" + (f": {TRANSPOSE}" if found > length else "")
    if channels is not None and found != channels:
        hint = order if length == channels else ""
        raise InputError(f"{name} has {found} channels, but should have {channels}{hint}")
    if not 1 <= found <= limits.MAX_CHANNELS:
        raise InputError(
            f"{name} has {found} channels, but may have 1 to {limits.MAX_CHANNELS}{order}"
        )
    if not limits.MIN_WINDOW_LENGTH <= length <= limits.MAX_WINDOW_LENGTH:
        raise InputError(
            f"{name} has {length} samples, but may have {limits.MIN_WINDOW_LENGTH} to "
            f"{limits.MAX_WINDOW_LENGTH}{order}"
        )


def without_padding(raw: Raw, only_if_needed: bool = False) -> Raw:
    """Windows that end in missing values, as shorter ones. It is needed if one misses too much."""
    if isinstance(raw, np.ndarray) and not np.isnan(raw[:, :, -1]).any():
        return raw
    padded = [window for window in raw if np.isnan(window[:, -1]).all()]
    is_needed = any(np.isnan(window).mean() > limits.MAX_MISSING_SHARE for window in padded)
    if not padded or (only_if_needed and not is_needed):
        return raw
    pairs = zip(map(unpadded, raw), raw, strict=True)
    return [cut if cut.shape[1] >= limits.MIN_WINDOW_LENGTH else whole for cut, whole in pairs]


def count_values(raw: Raw) -> int:
    return sum(window.size for window in raw) if isinstance(raw, list) else raw.size


def flatten(raw: Raw) -> tuple[Doubles, Integers]:
    if isinstance(raw, list):
        values = np.concatenate([window.ravel() for window in raw], dtype=np.float64)
        return values, np.cumsum([0, *(window.shape[1] for window in raw)], dtype=np.int64)
    count, _, length = raw.shape
    values = np.ascontiguousarray(raw, np.float64).ravel()
    bounds = np.arange(0, (count + 1) * length, length, dtype=np.int64)
    return values if values.flags.aligned else values.copy(), bounds


@dataclass(frozen=True, eq=False)
class Scaling:
    """Each channel's mean and deviation in the training windows."""

    centre: Doubles
    spread: Doubles

    @classmethod
    def of(cls, raw: Raw) -> "Scaling":
        centre, spread = np.empty((2, len(raw[0])))
        preparing.measure(*flatten(raw), centre, spread)
        return cls(centre, spread)

    def standardise(
        self, raw: Raw, first: int = 0, missing_share: float = limits.MAX_MISSING_SHARE
    ) -> FlatWindows:
        """Standardise checked windows and fill their gaps. Errors number them from `first`."""
        values, bounds = flatten(raw)
        out = np.empty(len(values), np.float32)
        bad = preparing.standardise(values, bounds, self.centre, self.spread, missing_share, out)
        if bad < 0:
            return FlatWindows(out, bounds, len(self.centre))
        missing = np.isnan(raw[bad]).mean()
        if missing > missing_share:
            raise InputError(
                f"window {first + bad} misses {missing:.0%} of its values, and at most "
                f"{missing_share:.0%} can be filled in; leave it out, or if a channel "
                "is slower than the others, repeat each value until its next (ffill in pandas)"
            )
        raise InputError(f"window {first + bad} holds infinity; write NaN for a missing value")

    def restore(self, values: Reals, channel: int) -> list[float]:
        """Standardised values of one channel, back in the user's units."""
        largest = np.finfo(np.float64).max
        with np.errstate(over="ignore"):
            restored = values.astype(np.float64) * self.spread[channel] + self.centre[channel]
        listed: list[float] = np.clip(restored, -largest, largest).tolist()
        return listed


def required_labels(y: Iterable[object], count: int) -> list[Label]:
    """The labels of `count` windows, none of which may be missing."""
    given = as_labels(y, "y")
    if len(given) != count:
        raise InputError(f"there are {count} windows but {len(given)} labels")
    if None in given:
        raise InputError(f"window {given.index(None)} has no label; leave it out")
    return cast(list[Label], given)


def encode_labels(y: Iterable[object], count: int) -> tuple[tuple[Label, ...], Integers]:
    """The classes, numbers before strings and each in the form first seen, and each code."""
    labels = required_labels(y, count)
    texts = [*map(label_text, labels)]
    first_seen = dict(zip(reversed(texts), reversed(labels), strict=True))
    classes = sorted(first_seen.values(), key=lambda c: (isinstance(c, str), c, label_text(c)))
    if len(classes) > limits.MAX_CLASSES:
        raise InputError(
            f"there are {len(classes)} different labels, and a model holds at most "
            f"{limits.MAX_CLASSES} classes; are they measurements rather than classes?"
        )
    codes = {label_text(label): code for code, label in enumerate(classes)}
    return tuple(classes), np.array([codes[text] for text in texts], np.int64)
