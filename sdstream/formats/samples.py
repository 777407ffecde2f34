"""A table with a sample in each row."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sdstream import limits
from sdstream.errors import InputError
from sdstream.formats.batch import Recording, WindowBatch, stream_text
from sdstream.formats.cells.names import Codes, LabelNames, Names
from sdstream.formats.cells.numerals import to_floats
from sdstream.formats.columns.profile import ColumnProfile
from sdstream.formats.columns.roles import Roles, check_one_stream
from sdstream.formats.columns.times import time_reader
from sdstream.formats.context import Context
from sdstream.formats.cutting import CodedWindows, Cutter, SampleRows
from sdstream.formats.table import NUMBERS, TEXT, CellError, Piece, Table, summary
from sdstream.labels import Label
from sdstream.windowing import Windowing, too_sparse


def sample_recording(table: Table, roles: Roles, context: Context) -> Recording:
    rule = _rule(context)
    if not roles.stream and context.options.stream_column is None:
        check_one_stream(table, roles)
    channels = _in_model_order(roles.channels, context)
    reader = _SampleReader(table, roles, [column.index for column in channels], context)
    describe(table, roles, context, reader.time.meaning if reader.time else None)
    if not channels:
        raise InputError("no column is left to be a channel; give --channels")
    if len(channels) > limits.MAX_CHANNELS:
        raise InputError(
            f"it has {len(channels):,} channels, and the limit is {limits.MAX_CHANNELS}; "
            "give --channels, or --layout windows if each row is a whole window"
        )
    context.check_channels(len(channels))
    names = [column.name or f"column {column.index + 1}" for column in channels]
    labelled = reader.label is not None
    batches = reader.batches(rule)
    return Recording(batches, labelled, names if table.headed else None, rule.window, rule.hop)


def describe(table: Table, roles: Roles, context: Context, time_meaning: str | None) -> None:
    """Say what was taken for what."""
    parts = {
        "time": roles.time,
        "stream": roles.stream,
        "label": [roles.label] if roles.label else [],
    }
    taken = []
    for role, columns in parts.items():
        titles = " + ".join(table.title(column.index) for column in columns)
        meaning = f" ({time_meaning})" if role == "time" and time_meaning else ""
        taken.append(f"{role}: {titles or 'none'}{meaning}")
    channels = summary([table.title(column.index) for column in roles.channels])
    context.note(f"{'; '.join(taken)}; channels: {channels or 'none'}")
    if roles.left_out:
        reasons = [f"{table.title(c.index)} ({reason})" for c, reason in roles.left_out.items()]
        context.note(f"left out: {summary(reasons)}")


def _in_model_order(channels: list[ColumnProfile], context: Context) -> list[ColumnProfile]:
    """Listing the model's own channels in another order must not swap them."""
    order = [name.casefold() for name in context.channel_names or ()]
    if sorted(order) != sorted(column.name.casefold() for column in channels):
        return channels
    return sorted(channels, key=lambda column: order.index(column.name.casefold()))


def _rule(context: Context) -> Windowing:
    window, hop, model = context.options.window, context.options.hop, context.model
    if model and window in (None, model.window):
        window, hop = model.window, model.hop if hop is None else hop
    if window is None:
        raise InputError(
            "its rows are taken as samples, so give --window, the number of samples in a window "
            "(or --layout windows, if each row is a whole window)"
        )
    return Windowing(window, window if hop is None else hop)


class _SampleReader:
    """Converts a table's cells to samples, has them cut, and notes what was left out."""

    def __init__(self, table: Table, roles: Roles, channels: list[int], context: Context) -> None:
        self.table, self.channels, self.note = table, channels, context.note
        order = context.options.date_order
        self.time = time_reader(table, roles.time, order) if roles.time else None
        self.stream = [column.index for column in roles.stream]
        self.label = roles.label.index if roles.label and context.labels else None
        self.streams, self.labels = Names("stream", limits.MAX_STREAMS), LabelNames(context.note)
        self.missing = 0

    def batches(self, rule: Windowing) -> Iterator[WindowBatch]:
        cutter = Cutter(rule)
        total = sparse = 0
        kept: set[Label | None] = set()
        for windows in cutter.windows(self._samples()):
            batch = self._named(windows)
            total += len(batch)
            if self.missing and (unusable := too_sparse(windows.values)).any():
                sparse += int(unusable.sum())
                batch = batch.take(np.flatnonzero(~unusable).tolist())
            if len(batch):
                kept.update(batch.labels)
                yield batch
        self._sum_up(cutter, total, sparse)
        self.labels.note_lost(
            kept,
            f"a window takes the most common label of its {rule.window:,} samples, so short "
            "events need a smaller --window or --hop",
        )

    def _named(self, windows: CodedWindows) -> WindowBatch:
        """With names in place of the codes of labels and streams."""
        codes = windows.streams.tolist()
        streams = {code: stream_text(self.streams.names[code]) for code in set(codes)}
        return WindowBatch(
            windows.values,
            [self.labels.names[code] for code in windows.labels.tolist()],
            [streams[code] for code in codes],
            windows.starts,
            windows.ends,
            timed=self.time is not None,
        )

    def _sum_up(self, cutter: Cutter, total: int, sparse: int) -> None:
        if self.missing:
            self.note(f"missing values: {self.missing:,}")
        if cutter.gaps:
            self.note(
                f"gaps or steps back in time: {cutter.gaps:,}; no window spans one "
                "(--time-column none ignores them)"
            )
        if sparse:
            self.note(f"windows left out because over half of their values are missing: {sparse:,}")
        if not total:
            cause = "; put the rows oldest first, or give --time-column none" if cutter.gaps else ""
            raise InputError(
                f"its {cutter.samples:,} samples give no window: no stream has "
                f"{cutter.rule.window:,} in a row without a gap{cause}"
            )
        if total == sparse:
            raise InputError("every window misses over half of its values")

    def _samples(self) -> Iterator[SampleRows]:
        names = self.stream if self.label is None else [*self.stream, self.label]
        wanted = dict.fromkeys(self.channels, NUMBERS) | dict.fromkeys(names, TEXT)
        for piece in self.table.pieces(wanted | (self.time.wanted if self.time else {})):
            try:
                samples = self._convert(piece)
            except InputError:
                if not piece.unfinished:
                    raise
                self.note(f"left out {piece.place(0)}, the last, which is cut short")
            else:
                yield samples

    def _convert(self, piece: Piece) -> SampleRows:
        numbers = partial(to_floats, mark=self.table.decimal)
        values = np.stack([self.table.convert(piece, at, numbers) for at in self.channels])
        self.missing += int(np.count_nonzero(np.isnan(values)))
        streams = labels = np.zeros(values.shape[1], np.int32)
        if self.stream:
            streams = self.table.convert(piece, self.stream[0], partial(self._streams_of, piece))
        if self.label is not None:
            labels = self.table.convert(piece, self.label, self.labels.codes)
        return SampleRows(values, self.time.read(piece) if self.time else None, streams, labels)

    def _streams_of(self, piece: Piece, cells: pa.Array) -> Codes:
        if len(self.stream) > 1:
            parts = [piece.columns[column].cast(pa.string()) for column in self.stream]
            trimmed = [pc.utf8_trim_whitespace(part).fill_null("") for part in parts]
            cells = pc.binary_join_element_wise(*trimmed, "/")
        codes = self.streams.codes(cells)
        if not codes.all():
            reason = "the stream has no name; fill it in, or give --stream-column none"
            raise CellError(int(codes.argmin()), reason)
        return codes
