"""Turn what users hold into plain arrays, labels and times. Every way in uses these functions.

pandas is never imported: its objects are known by what they can do.
"""

import warnings
from collections.abc import Iterable, Mapping, Sequence, Set
from datetime import UTC, date, datetime, timedelta
from itertools import islice
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sdstream.arrays import Doubles
from sdstream.errors import InputError
from sdstream.labels import Label, as_label

WindowsLike: TypeAlias = ArrayLike | Sequence[ArrayLike]
TimeLike: TypeAlias = float | date | timedelta | np.datetime64 | np.timedelta64
# Numbers as the user holds them: one array, or a list with an array for each window.
Raw: TypeAlias = NDArray[Any] | list[NDArray[Any]]

CHANNELS_LAST = "the channels seem to come last"
TRANSPOSE = "pass X.transpose(0, 2, 1) for a batch, or .T of one window or data frame"
_ONE_RATE = "bring slow channels to the rate of the fastest, as with numpy.repeat or numpy.interp"

_PLAIN = {float, int, bool, type(None), np.float64, np.float32, np.int64}
_MARKERS = {"NoneType", "MaskedConstant", "NAType", "NaTType"}  # the last two are pandas'
_TIMES = date, timedelta, np.datetime64, np.timedelta64


def is_missing(value: object) -> bool:
    """Whether a single value is None, NaN, masked, or pandas' NA or NaT."""
    if isinstance(value, float | np.floating):
        return bool(value != value)
    return type(value).__name__ in _MARKERS


def as_numbers(given: Any, name: str) -> NDArray[Any]:
    """An array of real numbers, with NaN for all that is missing. A plain one is not copied."""
    if type(given) is np.ndarray and given.dtype.kind in "biuf":
        return given
    try:
        array = np.asarray(_unmasked(given))
        if array.dtype.kind == "O":
            array = _from_objects(array)
    except (TypeError, ValueError, OverflowError, RecursionError) as error:
        reason = _other_columns(given) or (_ONE_RATE if "inhomogeneous" in str(error) else error)
        raise InputError(f"{name} must be numbers, with channels of one length: {reason}") from None
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} must hold real numbers, not {array.dtype}")
    return array


def as_batch(X: Any) -> Raw:
    """Windows as numbers, whatever their shapes."""
    is_list = isinstance(X, Sequence) and not isinstance(X, str | bytes | memoryview)
    is_ragged = getattr(X, "ndim", None) == 1 and getattr(X, "dtype", None) == object  # noqa: E721
    if is_list or is_ragged:
        return [as_numbers(window, f"window {index}") for index, window in enumerate(X)]
    return as_numbers(X, "X")


def unpadded(window: NDArray[Any]) -> NDArray[Any]:
    """Without the missing values that fill a short window up to its table's width."""
    present = np.flatnonzero(~np.isnan(window).all(axis=0))
    return window[:, : present[-1] + 1 if len(present) else 0]


def as_optional_label(value: object) -> Label | None:
    return None if is_missing(value) else as_label(value)


def as_labels(given: Any, name: str) -> list[Label | None]:
    """A row or a single column of labels, with None for each that is missing."""
    shape: tuple[int, ...] = getattr(given, "shape", (0,))
    if len(shape) == 2 and shape[1] == 1:
        given = np.ma.asarray(given if isinstance(given, np.ndarray) else np.asarray(given, object))
        given, shape = given.reshape(-1), shape[:1]
    is_ordered = isinstance(given, Iterable) and not isinstance(given, str | bytes | Set | Mapping)
    if not is_ordered or len(shape) != 1:
        raise InputError(f"{name} must be a flat sequence with one label for each window")
    is_array = isinstance(given, np.ndarray) and given.dtype.kind not in "mM"
    labels: list[Any] = given.tolist() if is_array else list(given)
    return labels if {*map(type, labels)} <= {str, int, bool} else [*map(as_optional_label, labels)]


def as_times(given: Any) -> Doubles:
    """Unix seconds. As in a file, a date without a zone is UTC and a duration is its seconds."""
    try:
        array = np.asanyarray(given)
        if array.dtype.kind == "O" and array.ndim == 1:
            array = np.array([_seconds(time) for time in array], object)
        times = as_numbers(_seconds(array), "times").astype(np.float64, copy=False)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"a time is Unix seconds, a datetime or a timedelta: {error}") from None
    if times.ndim != 1:
        raise InputError(f"times must be a flat sequence, but their shape is {times.shape}")
    if len(bad := np.flatnonzero(~np.isfinite(times))):
        raise InputError(f"times must be finite Unix seconds, but time {bad[0]} is {times[bad[0]]}")
    return times


def channels_last(channels: int, length: int) -> str | None:
    """What is suspect about this shape, if it is: Keras, tslearn and pandas put channels last."""
    if channels <= length:
        return None
    return f"{CHANNELS_LAST}: this is read as {channels:,} channels of {length:,} samples"


def warn_if_channels_last(windows: Iterable[NDArray[Any]], stacklevel: int = 3) -> None:
    """Judge windows by the longest. The warning points at the caller's caller."""
    shapes = [window.shape for window in windows if window.ndim == 2]
    if shapes and (suspicion := channels_last(*max(shapes, key=lambda shape: shape[1]))):
        warnings.warn(f"{suspicion}. If they do, {TRANSPOSE}", stacklevel=stacklevel)


def _unmasked(given: Any) -> Any:
    """numpy would drop the masks, also those of the arrays in a list, and keep what they hide."""
    if isinstance(given, np.ma.MaskedArray):
        if given.dtype.kind not in "biufO":
            return given
        return np.where(np.ma.getmaskarray(given), np.nan, given.data)
    if isinstance(given, Sequence) and not isinstance(given, str | bytes | memoryview):
        return given if {*map(type, given)} <= _PLAIN else [*map(_unmasked, given)]
    return given


def _from_objects(array: NDArray[Any]) -> NDArray[Any]:
    kinds = {*map(type, array.flat)}
    if array.ndim == 1 and any(hasattr(kind, "__len__") for kind in kinds - {str, bytes}):
        return as_numbers(list(array), "each channel")
    if kinds <= _PLAIN:
        return array.astype(np.float64)
    values = [None if is_missing(value) else value for value in array.flat]
    if any(isinstance(value, _TIMES) for value in values):
        raise TypeError("times are among them")
    return np.array(values, np.float64).reshape(array.shape)


def _other_columns(frame: Any) -> str | None:
    """Name the columns of a data frame that hold no numbers."""
    if not (hasattr(frame, "columns") and hasattr(frame, "items")):
        return None
    others = []
    for name, column in frame.items():
        if any(np.ndim(cell) for cell in islice(column, 1)):
            return f"the cells of column {name!r} hold whole series, so pass X.to_numpy().tolist()"
        try:
            as_numbers(column, "")
        except InputError:
            others.append(repr(name))
    return f"leave out the column {', '.join(others[:8])}" if others else None


def _seconds(time: Any) -> Any:
    """A date or a duration, or an array of numpy's, in seconds. Anything else as it is."""
    if is_missing(time):
        return None
    kind = getattr(getattr(time, "dtype", None), "kind", None)
    if kind in ("M", "m"):
        return (time - np.datetime64(0, "s") if kind == "M" else time) / np.timedelta64(1, "s")
    if isinstance(time, datetime):
        return (time if time.tzinfo else time.replace(tzinfo=UTC)).timestamp()
    if isinstance(time, date):
        return datetime(time.year, time.month, time.day, tzinfo=UTC).timestamp()
    return time.total_seconds() if isinstance(time, timedelta) else time
