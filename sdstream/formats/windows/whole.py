"""Check and batch the windows of a file that holds them whole."""

from collections.abc import Iterator, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from sdstream import limits
from sdstream.arrays import Doubles
from sdstream.conversion import channels_last
from sdstream.errors import InputError, blaming
from sdstream.formats.batch import NoWindowError, Recording, WindowBatch, stacked, stream_text
from sdstream.formats.cells.names import Names, warn_of_lost
from sdstream.formats.cells.numerals import to_floats, without_marks
from sdstream.formats.context import Context
from sdstream.formats.options import DecimalMark, is_none
from sdstream.formats.samples import pace
from sdstream.formats.table import CellError
from sdstream.labels import Label
from sdstream.sampling.windowing import too_sparse
from sdstream.text import summary

_BATCH_VALUES = 1 << 19


class RawWindow(NamedTuple):
    """A window as its file has it."""

    place: str
    values: Doubles  # (channels, length)
    label: object = None
    stream: object = None


_Entries = Iterator[RawWindow]


def whole_recording(entries: _Entries, labelled: bool, context: Context) -> Recording:
    options = context.options
    if options.layout == "samples":
        raise InputError("it holds whole windows, so --layout samples does not apply")
    options.refuse("whole windows", "channel_column", "date_order")
    labelled = labelled and context.labels and not is_none(options.label_column)
    rate, labeller = options.rate or context.stated_rate, context.labeller
    if labeller:
        labeller.match(None, rate, context.note, context.rate_flag)
    pace.compare(rate, context, can_resample=False)
    if (first := next(entries, None)) is None:
        raise NoWindowError("it holds no usable window")
    chosen = _chosen_channels(first, context)
    checked = _checked(chain([first], entries), len(first.values), chosen, context.missing)
    batches = _batches(checked, labelled, context)
    return Recording(batches, labelled or bool(labeller), len(chosen), rate=rate)


def parse_window(
    place: str, channels: list[list[str]], missing: Sequence[str], mark: DecimalMark | None = None
) -> Doubles:
    """Channels that end early are filled with missing values."""
    lengths = list(map(len, channels))
    try:
        flat = to_floats(pa.array(chain.from_iterable(channels), pa.string()), mark, missing)
    except CellError as error:
        raise InputError(f"{place}, value {error.row + 1}: {error}") from None
    return padded(place, flat, lengths)


def padded(place: str, flat: Doubles, lengths: list[int]) -> Doubles:
    """The window whose channels, of these lengths, stand one after another in `flat`."""
    longest = max(lengths, default=0)
    _check_size(place, len(lengths), longest)
    values = np.full((len(lengths), longest), np.nan)
    values[np.arange(longest) < np.array(lengths, int)[:, None]] = flat
    return values


def _check_size(place: str, channels: int, length: int) -> None:
    if channels > limits.MAX_CHANNELS or length > limits.MAX_WINDOW_LENGTH:
        limit = f"the limit is {limits.MAX_CHANNELS} of {limits.MAX_WINDOW_LENGTH:,}"
        raise InputError(f"{place} has {channels:,} channels of {length:,} samples, and {limit}")


def _batches(entries: _Entries, labelled: bool, context: Context) -> Iterator[WindowBatch]:
    """Having no times, the windows of a stream are numbered as if they stood back to back."""
    labels, streams = context.label_names(), Names("stream", limits.MAX_STREAMS)
    ends: dict[str, int] = {}
    held: list[tuple[Doubles, Label | None, str, int]] = []
    unusable: list[str] = []
    kept: set[Label | None] = set()
    size = longest = 0
    for place, values, label_cell, stream_cell in entries:
        channels, length = values.shape
        with blaming(place):
            label = labels.name(label_cell) if labelled else None
            stream = stream_text(streams.name(stream_cell))
        if (labeller := context.labeller) and values.size:  # the label of its middle
            label = labeller.log.labels[labeller.label(stream, length)[length // 2]]
        start = ends.get(stream, 0)
        ends[stream] = start + length
        if length < limits.MIN_WINDOW_LENGTH or too_sparse(values[None])[0]:
            unusable.append(place)
            continue
        held.append((values, label, stream, start))
        kept.add(label)
        longest = max(longest, length)
        if (size := size + values.size) >= _BATCH_VALUES:
            yield _batch(held)
            held, size = [], 0
    if held:
        yield _batch(held)
    if unusable:
        why = f"under {limits.MIN_WINDOW_LENGTH} samples or over half of their values are missing"
        context.note(f"windows left out because they have {why}: {summary(unusable)}")
    if not kept:
        raise NoWindowError("it holds no usable window")
    warn_of_lost(labels.names, kept, "all of its windows were left out", context.note)
    is_expected = context.fitted is not None or context.options.layout == "windows"
    if not is_expected and (suspicion := channels_last(channels, longest)):
        context.note(f"warning: {suspicion}. If they do, save each window as a list of channels")


def _checked(entries: _Entries, count: int, chosen: list[int], missing: Sequence[str]) -> _Entries:
    """Each must have `count` channels, and keeps those that were `chosen`."""
    for place, values, *names in entries:
        _check_size(place, *values.shape)
        if len(values) != count:
            found = len(values)
            raise InputError(f"{place} has {found} channels, but the first window has {count}")
        values = without_marks(values, missing) if missing else values
        if np.isinf(values).any():
            raise InputError(f"{place}: infinity is no measurement; see --missing")
        yield RawWindow(place, values[chosen], *names)


def _chosen_channels(first: RawWindow, context: Context) -> list[int]:
    count, length = first.values.shape
    _check_size(first.place, count, length)
    context.note(f"whole windows; channels: {count}; samples in the first: {length:,}")
    for flag, size in {"--window": context.options.window, "--hop": context.options.hop}.items():
        if size not in (None, length):
            raise InputError(
                f"it holds whole windows, the first of {length:,} samples, so {flag} {size} does "
                "not apply; leave it out, or give --layout samples if each row is a sample"
            )
    numbers = [str(number) for number in range(1, count + 1)]
    wanted = [str(name).strip() for name in context.options.channels or numbers]
    if not count or not set(wanted) <= set(numbers):
        raise InputError(
            f"its channels have no names; give --channels as numbers from 1 to {count}"
        )
    context.check_channels(len(wanted))
    return [int(number) - 1 for number in wanted]


def _batch(held: list[tuple[Doubles, Label | None, str, int]]) -> WindowBatch:
    windows, labels, streams, firsts = map(list, zip(*held, strict=True))
    starts = np.array(firsts, float)
    ends = starts + [window.shape[1] - 1 for window in windows]
    return WindowBatch(stacked(windows), labels, streams, starts, ends, timed=False)
