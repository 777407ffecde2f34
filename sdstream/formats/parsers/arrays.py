"""NumPy's .npy and .npz files. Arrays of objects are refused, since loading them runs code."""

from dataclasses import replace
from tokenize import TokenError
from typing import IO, Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from sdstream.errors import InputError
from sdstream.formats.batch import Recording
from sdstream.formats.cells.naming import REGRESSION
from sdstream.formats.columns import vocabulary
from sdstream.formats.columns.profile import Profile
from sdstream.formats.layout import table_recording
from sdstream.formats.limits import check_columns
from sdstream.formats.parsers.columnar import memory_table
from sdstream.formats.parsers.ucr import find_label, holds_windows
from sdstream.formats.request import Request
from sdstream.formats.table import HEAD_ROWS, summary
from sdstream.formats.whole import Entry, unpadded, whole_recording

Array = NDArray[Any]


def array_recording(file: IO[bytes], request: Request) -> Recording:
    values, labels, request = _load(file, request)
    if values.dtype.names and values.ndim == 1:
        names = list(values.dtype.names)
        return table_recording(memory_table(names, [_column(values[n]) for n in names]), request)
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
        columns = [Profile(at, "", _column(c)) for at, c in enumerate(values[:HEAD_ROWS].T)]
        if request.options.window != len(columns) and not holds_windows(columns, request):
            return _sample_recording(values, labels, request)
        if labels is None and (label := _label_column(columns, request)):
            request.note(f"label: column {label.index + 1}")
            values, labels = np.delete(values, label.index, axis=1), values[:, label.index]
        values = values[:, None]
    entries = (
        Entry(
            f"window {at + 1}", unpadded(row.astype(float)), None if labels is None else labels[at]
        )
        for at, row in enumerate(values)
    )
    return whole_recording(entries, labels is not None, request)


def _load(file: IO[bytes], request: Request) -> tuple[Array, Array | None, Request]:
    """The values, the labels, and the request without the flags that named those arrays."""
    try:
        stored = np.load(file, allow_pickle=False)
        if isinstance(stored, np.ndarray):
            return stored, None, request
        with stored:
            values, labels = _array_names(stored.files, request)
            options = replace(request.options, label_column=None if labels else "none")
            if options.channels and list(options.channels) == [values]:
                options = replace(options, channels=None)
            request.note(
                f"values: the array {values!r}; label: {repr(labels) if labels else 'none'}"
            )
            arrays = np.asarray(stored[values]), np.asarray(stored[labels]) if labels else None
            return *arrays, replace(request, options=options)
    except InputError:
        raise
    except (ValueError, OSError, EOFError, MemoryError, SyntaxError, TokenError) as error:
        if "pickle" in str(error):
            raise InputError(
                "it holds pickled objects, which are never loaded; save numbers and strings, "
                "such as np.array(labels, dtype=str)"
            ) from None
        raise InputError(f"the array is damaged or cut short ({error})") from None


def _array_names(names: list[str], request: Request) -> tuple[str, str | None]:
    def first_word(name: str) -> str:
        return next(iter(vocabulary.words(name)), "")

    label, channels = request.options.label_column, request.options.channels or ()
    like_labels = [n for n in names if first_word(n) == "y" or vocabulary.label_rank(n) is not None]
    labels = like_labels if label is None else [] if label == "none" else [label]
    others = [name for name in names if name not in (*like_labels, *labels)]
    usual = [name for name in others if first_word(name) in ("x", "values", "windows", "data")]
    values = [name for name in channels if name in names] or usual or others
    if values == ["arr_0", "arr_1"] and label is None:
        return "arr_0", "arr_1"
    if len(values) != 1 or len(labels) > 1 or not set(labels) <= set(names):
        raise InputError(
            f"it has the arrays {summary([repr(name) for name in names])}; name the values with "
            "--channels and the labels with --label-column"
        )
    return values[0], labels[0] if labels else None


def _checked_labels(labels: Array, count: int) -> Array:
    if labels.shape not in ((count,), (count, 1)):
        raise InputError(f"{count:,} rows need as many labels, not an array of {labels.shape}")
    labels = labels.reshape(count)
    if labels.dtype.kind == "f" and Profile(0, "", _column(labels)).continuous:
        raise InputError(f"the array of labels {REGRESSION}")
    return labels


def _label_column(columns: list[Profile], request: Request) -> Profile | None:
    """An array seldom holds its labels, so whole numbers beside whole numbers are no sign of it."""
    unsaid = request.options.label_column is None and request.model is None
    return None if unsaid and columns[1 % len(columns)].whole else find_label(columns, request)


def _sample_recording(values: Array, labels: Array | None, request: Request) -> Recording:
    columns = [_column(column) for column in values.T]
    options = replace(request.options, layout="samples")
    if labels is not None:
        columns.append(_column(labels))
        options = replace(options, label_column=str(len(columns)))
    table = memory_table([""] * len(columns), columns)
    return table_recording(table, replace(request, options=options))


def _column(array: Array) -> pa.Array:
    native = np.float64 if array.dtype.kind == "f" else array.dtype.newbyteorder("=")
    try:
        return pa.array(array.astype(native))
    except pa.ArrowException:
        raise InputError(f"a column cannot be {array.dtype} as {array.shape}") from None
