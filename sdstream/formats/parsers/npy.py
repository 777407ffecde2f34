"""NumPy's .npy and .npz files. Arrays of objects are refused, since loading them runs code."""

from tokenize import TokenError
from typing import IO, Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from sdstream.conversion import channels_last
from sdstream.errors import InputError
from sdstream.formats.batch import Recording
from sdstream.formats.cells.names import REGRESSION
from sdstream.formats.columns import vocabulary
from sdstream.formats.columns.profile import ColumnProfile
from sdstream.formats.context import Context
from sdstream.formats.layout import table_recording
from sdstream.formats.limits import check_columns
from sdstream.formats.parsers.columnar import memory_table
from sdstream.formats.parsers.ucr import find_label, holds_windows
from sdstream.formats.table import HEAD_ROWS, summary
from sdstream.formats.whole import RawWindow, unpadded, whole_recording


def array_recording(file: IO[bytes], context: Context) -> Recording:
    arrays = _load(file)
    if isinstance(arrays, np.ndarray):
        return _recording(arrays, None, context)
    columns = {name: array for name, array in arrays.items() if array.size > 1}
    if _are_columns(columns):
        return _named_recording(columns, context)
    values, labels = _array_names(list(arrays), context)
    context.note(f"values: the array {values!r}; label: {repr(labels) if labels else 'none'}")
    # The flags that named these arrays must not name columns too.
    context = context.with_options(label_column=None if labels else "none")
    if list(context.options.channels or ()) == [values]:
        context = context.with_options(channels=None)
    return _recording(arrays[values], arrays[labels] if labels else None, context)


def _recording(values: NDArray[Any], labels: NDArray[Any] | None, context: Context) -> Recording:
    if values.dtype.names and values.ndim == 1:
        return _named_recording({name: values[name] for name in values.dtype.names}, context)
    if values.dtype.kind not in "biuf" or not 1 <= values.ndim <= 3 or not values.size:
        raise InputError(
            "an array must hold numbers as (windows, length), (windows, channels, length) or "
            f"(samples, channels), not {values.dtype} as {values.shape}"
        )
    if labels is not None:
        labels = _checked_labels(labels, len(values))
    if values.ndim < 3:
        values = values.reshape(len(values), -1)
        check_columns(values.shape[1])
        columns = [ColumnProfile(at, "", _column(c)) for at, c in enumerate(values[:HEAD_ROWS].T)]
        if context.options.window != len(columns) and not holds_windows(columns, context):
            return _sample_recording(values, labels, context)
        if labels is None and (label := _label_column(columns, context)):
            context.note(f"label: column {label.index + 1}")
            values, labels = np.delete(values, label.index, axis=1), values[:, label.index]
        values = values[:, None]
    _check_channels_first(values, context)
    entries = (
        RawWindow(
            f"window {at + 1}", unpadded(row.astype(float)), None if labels is None else labels[at]
        )
        for at, row in enumerate(values)
    )
    return whole_recording(entries, labels is not None, context)


def _load(file: IO[bytes]) -> NDArray[Any] | dict[str, NDArray[Any]]:
    try:
        stored = np.load(file, allow_pickle=False)
        if isinstance(stored, np.ndarray):
            return stored
        with stored:
            return {name: np.asarray(stored[name]) for name in stored.files}
    except (ValueError, OSError, EOFError, MemoryError, SyntaxError, TokenError) as error:
        if "pickle" in str(error):
            raise InputError(
                "it holds pickled objects, which are never loaded; save numbers and strings, "
                "such as np.array(labels, dtype=str)"
            ) from None
        raise InputError(f"the array is damaged or cut short ({error})") from None


def _are_columns(arrays: dict[str, NDArray[Any]]) -> bool:
    """Such as t, x, y and z, of one length. A mere pair may be X and y."""
    shapes = {array.shape for array in arrays.values()}
    is_pair = len(arrays) == 2 and any(_names_labels(name) or name == "arr_1" for name in arrays)
    return len(arrays) > 1 and len(shapes) == 1 and len(shapes.pop()) == 1 and not is_pair


def _named_recording(columns: dict[str, NDArray[Any]], context: Context) -> Recording:
    table = memory_table(list(columns), [_column(array) for array in columns.values()])
    return table_recording(table, context)


def _check_channels_first(windows: NDArray[Any], context: Context) -> None:
    """Keras and tslearn keep windows as (windows, length, channels)."""
    _, channels, length = windows.shape
    expected = context.model is not None and context.model.channels == channels
    if channels_last(channels, length) and not expected and context.options.layout != "windows":
        raise InputError(
            f"an array of {windows.shape} has {channels:,} channels of {length:,} samples; if the "
            "channels are last, save X.transpose(0, 2, 1), and if not, give --layout windows"
        )


def _first_word(name: str) -> str:
    return next(iter(vocabulary.words(name)), "")


def _names_labels(name: str) -> bool:
    rank = vocabulary.label_rank(name)
    return _first_word(name) == "y" or rank not in (None, vocabulary.LabelRank.POSSIBLE)


def _array_names(names: list[str], context: Context) -> tuple[str, str | None]:
    """Which array holds the values, and which the labels."""
    label, channels = context.options.label_column, context.options.channels or ()
    like_labels = list(filter(_names_labels, names))
    labels = like_labels if label is None else [] if label == "none" else [label]
    others = [name for name in names if name not in (*like_labels, *labels)]
    usual = [name for name in others if _first_word(name) in ("x", "values", "windows", "data")]
    values = [name for name in channels if name in names] or usual or others
    if values == ["arr_0", "arr_1"] and label is None:
        return "arr_0", "arr_1"
    if len(values) != 1 or len(labels) > 1 or not set(labels) <= set(names):
        raise InputError(
            f"it has the arrays {summary([repr(name) for name in names])}; name the values with "
            "--channels and the labels with --label-column"
        )
    return values[0], labels[0] if labels else None


def _checked_labels(labels: NDArray[Any], count: int) -> NDArray[Any]:
    if labels.shape not in ((count,), (count, 1)):
        raise InputError(f"{count:,} rows need as many labels, not an array of {labels.shape}")
    labels = labels.reshape(count)
    if labels.dtype.kind == "f" and ColumnProfile(0, "", _column(labels)).continuous:
        raise InputError(f"the array of labels {REGRESSION}")
    return labels


def _label_column(columns: list[ColumnProfile], context: Context) -> ColumnProfile | None:
    """An array seldom holds its labels, so whole numbers beside whole numbers are no sign of it."""
    unsaid = context.options.label_column is None and context.model is None
    return None if unsaid and columns[1 % len(columns)].whole else find_label(columns, context)


def _sample_recording(
    values: NDArray[Any], labels: NDArray[Any] | None, context: Context
) -> Recording:
    columns = [_column(column) for column in values.T]
    if labels is not None:
        columns.append(_column(labels))
        context = context.with_options(label_column=str(len(columns)))
    table = memory_table([""] * len(columns), columns)
    return table_recording(table, context.with_options(layout="samples"))


def _column(array: NDArray[Any]) -> pa.Array:
    native = np.float64 if array.dtype.kind == "f" else array.dtype.newbyteorder("=")
    try:
        return pa.array(array.astype(native))
    except pa.ArrowException:
        raise InputError(f"a column cannot be {array.dtype} as {array.shape}") from None
