"""Arrays as samples or windows: one alone, or several with names, from any format."""

import re
from dataclasses import replace
from itertools import repeat

import numpy as np
import pyarrow as pa

from sdstream import limits
from sdstream.conversion import channels_last, unpadded
from sdstream.errors import InputError
from sdstream.formats.batch import NoWindowError, Recording
from sdstream.formats.cells.names import REGRESSION
from sdstream.formats.columns import vocabulary
from sdstream.formats.columns.given import matches
from sdstream.formats.columns.profile import ColumnProfile, Columns
from sdstream.formats.context import Context, list_text
from sdstream.formats.layout import table_recording
from sdstream.formats.limits import check_columns
from sdstream.formats.options import is_none
from sdstream.formats.parsers.array_files import Array, Arrays
from sdstream.formats.parsers.columnar import memory_table
from sdstream.formats.parsers.ucr import find_label, holds_windows
from sdstream.formats.table import HEAD_ROWS
from sdstream.formats.text.lines import decoded
from sdstream.formats.windows.whole import RawWindow, whole_recording
from sdstream.text import listed, summary

_TIMES = vocabulary.TIME | {"t", "ts"}
_FEW_ROWS = 16  # so few long rows are channels, and no windows
_Names = Array | None  # a label or a stream for each row


def array_recording(arrays: Array | Arrays, context: Context) -> Recording:
    if isinstance(arrays, np.ndarray):
        return _recording(arrays, None, None, context)
    context = replace(context, stated_rate=_stated_rate(arrays, context))
    arrays = {name: _squeezed(array) for name, array in arrays.items() if array.size > 1}
    if not arrays:
        raise NoWindowError("it holds no array")
    asked = _asked_for(arrays, context)
    if asked:  # the others count only where they have as many rows
        arrays = _beside(arrays, asked, context)
    if _are_columns(arrays, asked, context):
        return _named_recording(arrays, context, asked)
    values, labels = _array_names(arrays, asked, context)
    streams = context.options.stream_column
    streams = streams if streams in arrays else None
    said = f"; stream: {streams!r}" if streams else ""
    context.note(f"values: the array {values!r}{said}; label: {repr(labels) if labels else 'none'}")
    if others := listed(name for name in arrays if name not in (values, labels, streams)):
        context.note(f"left out: the array {others}")
    # The flags that named these arrays must not name columns too.
    if not arrays[values].dtype.names and (labels or context.options.label_column is None):
        context = context.with_options(label_column=None if labels else "none")
    if streams:
        context = context.with_options(stream_column=None)
    patterns = context.options.channels or ()
    if asked and patterns:
        context = context.with_options(channels=None)
    found = _recording(arrays[values], arrays.get(labels or ""), arrays.get(streams or ""), context)
    kept = {"arrays": list_text(patterns)} if asked and patterns else {}
    return replace(found, reading={**found.reading, **kept})


def sound_recording(values: Array, rate: float, context: Context) -> Recording:
    """Every column is a channel, however it looks."""
    if context.options.layout == "windows":
        raise InputError("it holds samples, so --layout windows does not apply")
    context.options.refuse("a WAV file", "label_column", "time_column", "stream_column")
    if not values.size:
        raise NoWindowError("it has no samples")
    values = values.reshape(len(values), -1)
    earlier = context.remembered("channels") * context.is_like_earlier([""] * values.shape[1])
    channels = context.options.channels or earlier or range(1, values.shape[1] + 1)
    context = context.with_options(channels=[*map(str, channels)], time_column="none")
    return _sample_recording(values, None, None, replace(context, stated_rate=rate or None))


def _stated_rate(arrays: Arrays, context: Context) -> float | None:
    """A single number with a name such as fs."""
    rates = {
        vocabulary.key(_last_part(name)).removesuffix("hz"): (name, float(array.item()))
        for name, array in arrays.items()
        if array.size == 1 and array.dtype.kind in "iuf" and 0 < array.item() < np.inf
    }
    for usual in filter(rates.__contains__, vocabulary.RATES):
        context.note(f"rate: {rates[usual][1]:,.6g} samples a second, from {rates[usual][0]!r}")
        return rates[usual][1]
    return None


def _squeezed(array: Array) -> Array:
    """A row or a column vector is a flat array."""
    return array.reshape(-1) if array.ndim == 2 and 1 in array.shape else array


def _asked_for(arrays: Arrays, context: Context) -> list[str]:
    """The arrays that --channels names, or else that the model's channels came from."""
    earlier = [context.remembered("arrays"), context.channel_names, context.remembered("channels")]
    for wanted in [context.options.channels] if context.options.channels else earlier:
        found = [[n for n in arrays if _is_called(n, str(each))] for each in wanted or ()]
        if found and all(found):
            return list(dict.fromkeys(name for names in found for name in names))
    return []


def _is_called(name: str, wanted: str) -> bool:
    """Also by the name of one of its columns."""
    wanted = wanted.strip().removeprefix("/")
    is_own = re.fullmatch(rf"{re.escape(name)}(\[\d+\])?", wanted, re.IGNORECASE)
    return bool(is_own) or matches(wanted, name)


def _beside(arrays: Arrays, asked: list[str], context: Context) -> Arrays:
    rows = len(arrays[asked[0]])
    if any(len(arrays[name]) != rows for name in asked):
        shapes = _shapes({name: arrays[name] for name in asked})
        raise InputError(f"the arrays {shapes} differ in length; give --channels of one length")
    options = context.options
    named = {options.label_column, options.stream_column, options.time_column}
    is_flat = {name: array.ndim == 1 and len(array) == rows for name, array in arrays.items()}
    kept = {n: a for n, a in arrays.items() if n in asked or n in named or is_flat[n]}
    if others := listed(name for name in arrays if name not in kept):
        context.note(f"left out, as of another shape: the array {others}")
    return kept


def _shapes(arrays: Arrays) -> str:
    return summary([f"{n!r} ({' × '.join(map(str, a.shape))})" for n, a in arrays.items()])


def _recording(values: Array, labels: _Names, streams: _Names, context: Context) -> Recording:
    if not values.size:
        raise NoWindowError("it has no samples")
    if values.dtype.names and values.ndim == 1:
        return _named_recording({name: values[name] for name in values.dtype.names}, context, [])
    if values.dtype.kind not in "biuf" or not 1 <= values.ndim <= 3:
        shapes = "(windows, length), (windows, channels, length) or (samples, channels)"
        found = f"{values.dtype} as {values.shape}"
        raise InputError(f"an array must hold numbers as {shapes}, not {found}")
    if _has_channels_in_rows(values, labels, context):
        context.note(f"each of the array's {len(values)} rows is taken as a channel")
        values, context = values.T, context.with_options(layout="samples")
    if labels is not None:
        labels = _checked_labels(labels, len(values))
    if streams is not None and streams.shape != (len(values),):
        raise InputError(f"{len(values):,} rows need as many streams, not {streams.shape}")
    if values.ndim < 3:
        values = values.reshape(len(values), -1)
        check_columns(values.shape[1])
        columns = [ColumnProfile(at, "", _column(c)) for at, c in enumerate(values[:HEAD_ROWS].T)]
        is_one_window = context.options.window == len(columns) and not context.options.layout
        if not (is_one_window or holds_windows(columns, context)):
            return _sample_recording(values, labels, streams, context)
        if labels is None and (label := _label_column(columns, context)):
            context.note(f"label: column {label.index + 1}")
            values, labels = np.delete(values, label.index, axis=1), values[:, label.index]
        values = values[:, None]
    _check_channels_first(values, context)
    context.options.refuse("an array of windows", "time_column", "stream_column")
    if labels is None:
        context.options.refuse("an array of windows without labels", "label_column")
    names = [repeat(None) if each is None else each for each in (labels, streams)]
    entries = (
        RawWindow(f"window {at}", unpadded(row.astype(float)), *own)
        for at, (row, *own) in enumerate(zip(values, *names, strict=False), 1)
    )
    return whole_recording(entries, labels is not None, context)


def _has_channels_in_rows(values: Array, labels: _Names, context: Context) -> bool:
    """Whether a matrix is (channels, samples): it is to be cut, and has too few rows for that."""
    options, model = context.options, context.model
    window = options.window or (model.window if model and model.hop else None)
    if values.ndim != 2 or not window or options.layout == "windows":
        return False
    rows, length = map(int, values.shape)
    if labels is not None:
        return len(labels) == length != rows
    most = limits.MAX_CHANNELS if options.layout else model.channels if model else _FEW_ROWS
    return rows <= most and window < length and (rows < window or length > limits.MAX_CHANNELS)


def _are_columns(arrays: Arrays, asked: list[str], context: Context) -> bool:
    """Such as t, x, y and z, of one length. A mere pair may be X and y."""
    if len({len(array) for array in arrays.values()}) > 1 or len(arrays) < 2:
        return False
    if any(array.ndim > 2 or array.dtype.names for array in arrays.values()):
        return False
    tables = [array for array in arrays.values() if array.ndim == 2]
    flat = {vocabulary.key(_last_part(name)) for name, array in arrays.items() if array.ndim == 1}
    is_timed = context.options.time_column in arrays or not flat.isdisjoint(_TIMES)
    if tables:
        window = context.options.window or (context.model and context.model.hop)
        is_cut = window and all(table.shape[1] != window for table in tables)
        return bool(is_cut and (len(asked) > 1 or (is_timed and (asked or len(tables) == 1))))
    is_pair = len(arrays) == 2 and any(_names_labels(name) or name == "arr_1" for name in arrays)
    return is_timed or len(asked) > 1 or not is_pair


def _named_recording(arrays: Arrays, context: Context, asked: list[str]) -> Recording:
    """A matrix gives the columns acc[1], acc[2] and so on."""
    parts = {name: _columns_of(name, array) for name, array in arrays.items()}
    columns = {name: column for part in parts.values() for name, column in part.items()}
    given = [str(name).strip().removeprefix("/") for name in context.options.channels or ()]
    if asked and given:
        expanded = [list(parts[name]) if name in parts else [name] for name in given]
        context = context.with_options(channels=[name for names in expanded for name in names])
    table = memory_table(list(columns), [_column(array) for array in columns.values()])
    return table_recording(table, context)


def _columns_of(name: str, matrix: Array) -> Arrays:
    if matrix.ndim == 1:
        return {name: matrix}
    check_columns(matrix.shape[1])
    columns = matrix.reshape(len(matrix), -1).T
    return {f"{name}[{at}]": column for at, column in enumerate(columns, 1)}


def _check_channels_first(windows: Array, context: Context) -> None:
    """Keras and tslearn keep windows as (windows, length, channels)."""
    _, channels, length = windows.shape
    expected = context.model is not None and context.model.channels == channels
    if channels_last(channels, length) and not expected and context.options.layout != "windows":
        raise InputError(
            f"an array of {windows.shape} has {channels:,} channels of {length:,} samples; if the "
            "channels are last, save X.transpose(0, 2, 1), and if not, give --layout windows"
        )


def _last_part(name: str) -> str:
    """Without the groups or structs that it lies in, and without the name of its array."""
    return re.split(r"[./@]", name)[-1]


def _first_word(name: str) -> str:
    return next(iter(vocabulary.words(_last_part(name))), "")


def _names_labels(name: str) -> bool:
    rank = vocabulary.label_rank(_last_part(name))
    return _first_word(name) == "y" or rank not in (None, vocabulary.LabelRank.POSSIBLE)


def _array_names(arrays: Arrays, asked: list[str], context: Context) -> tuple[str, str | None]:
    """Which array holds the values, and which the labels."""
    names, label = list(arrays), context.options.label_column
    if len(names) == 1:
        return names[0], None
    like_labels = [name for name in names if _names_labels(name) and name not in asked]
    labels = like_labels if label is None else [] if is_none(label) else [label]
    taken = (*like_labels, *labels, context.options.stream_column)
    others = [name for name in names if name not in taken and arrays[name].dtype.kind not in "US"]
    usual = [name for name in others if _first_word(name) in ("x", "values", "windows", "data")]
    values = asked or usual or others
    if values == ["arr_0", "arr_1"] and label is None:
        return "arr_0", "arr_1"
    if len(values) != 1 or len(labels) > 1 or not set(labels) <= set(names):
        raise InputError(
            f"it has the arrays {_shapes(arrays)}; name the values with --channels, where * "
            "stands for any text, and the labels with --label-column"
        )
    return values[0], labels[0] if labels else None


def _checked_labels(labels: Array, count: int) -> Array:
    if labels.shape not in ((count,), (count, 1)):
        raise InputError(f"{count:,} rows need as many labels, not an array of {labels.shape}")
    labels = labels.reshape(count)
    if labels.dtype.kind == "f" and ColumnProfile(0, "", _column(labels)).continuous:
        raise InputError(f"the array of labels {REGRESSION}")
    return labels


def _label_column(columns: Columns, context: Context) -> ColumnProfile | None:
    """An array seldom holds its labels, so whole numbers beside whole numbers are no sign of it."""
    unsaid = context.options.label_column is None and context.fitted is None
    return None if unsaid and columns[1 % len(columns)].whole else find_label(columns, context)


def _sample_recording(
    values: Array, labels: _Names, streams: _Names, context: Context
) -> Recording:
    columns = [_column(column) for column in values.T]
    for option, names in {"stream_column": streams, "label_column": labels}.items():
        if names is not None:
            columns.append(_column(names))
            context = context.with_options(**{option: str(len(columns))})
    table = memory_table([""] * len(columns), columns)
    return table_recording(table, context.with_options(layout="samples"))


def _column(array: Array) -> pa.Array:
    if array.dtype.kind == "S" and array.ndim == 1:
        return pa.array(map(decoded, array.tolist()), pa.string())
    native = np.float64 if array.dtype.kind == "f" else array.dtype.newbyteorder("=")
    try:
        return pa.array(array.astype(native))
    except pa.ArrowException:
        raise InputError(f"a column cannot be {array.dtype} as {array.shape}") from None
