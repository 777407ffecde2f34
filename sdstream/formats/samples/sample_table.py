"""A table with a sample in each row, or a reading, on its way to windows."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sdstream import limits
from sdstream.arrays import Doubles
from sdstream.errors import InputError
from sdstream.formats.batch import NoWindowError, Recording, WindowBatch, stream_text
from sdstream.formats.cells.names import too_brief
from sdstream.formats.columns.profile import ColumnProfile, Kind
from sdstream.formats.columns.roles import Roles, check_one_stream, describe, roles_to_keep
from sdstream.formats.context import Context
from sdstream.formats.limits import check_channel_count
from sdstream.formats.samples import pace
from sdstream.formats.samples.cutting import CodedWindows, Cutter, SampleRows
from sdstream.formats.samples.grid import aligned, resampled, spread
from sdstream.formats.samples.long_form import Readings
from sdstream.formats.samples.rates import usual_step
from sdstream.formats.samples.rows import RowReader
from sdstream.formats.table import Table, summary
from sdstream.labels import Label
from sdstream.sampling.windowing import Windowing, too_sparse


class WindowNeededError(InputError):
    """The rows are samples, and nothing says how many make a window."""


def sample_recording(table: Table, roles: Roles, context: Context) -> Recording:
    rule = _rule(context)
    if not roles.stream and context.options.stream_column is None:
        check_one_stream(table, roles)
    reader = RowReader(
        table, replace(roles, channels=_in_model_order(roles.channels, context)), context
    )
    describe(table, roles, context.note, reader.time.clock.meaning if reader.time else None)
    names = [column.name or f"column {column.index + 1}" for column in reader.roles.channels]
    _check_channels(names, context)
    steps, pieces = reader.first_steps(), reader.samples()
    stages = _Stages(reader, context, rule, names)
    if pace.is_newest_first(steps):
        steps, pieces = -steps, _reversed(pieces)
        context.note("the rows are newest first, so they are read from the last to the first")
    if not roles.stream and context.options.stream_column is None:
        pace.check_repeats(steps, stages.clock, context)
    plan = pace.plan(steps, stages.clock, context)
    pieces = stages.labelled_by_intervals(pieces, plan.own_rate)
    if plan.step:
        slowest = (usual_step(steps) or 0) / reader.rarest_share()
        pieces = resampled(spread(pieces, steps), plan.grid(len(names), steps, slowest), plan)
    return stages.recording(pieces, plan, table.headed)


def long_recording(readings: Readings, context: Context) -> Recording:
    rule, reader = _rule(context), readings.reader
    describe(reader.table, reader.roles, context.note, readings.clock.meaning, readings.names)
    _check_channels(readings.names, context)
    stages = _Stages(reader, context, rule, readings.names)
    steps = readings.steps()
    plan = pace.plan_for_readings(
        readings.channel_steps(), usual_step(steps), readings.clock, context
    )
    grid = plan.grid(len(readings.names), steps, readings.slowest_step())
    pieces = aligned(readings.rows, readings.channels, grid, plan)
    return stages.recording(stages.labelled_by_intervals(pieces, plan.rate), plan, True)


def _check_channels(names: list[str], context: Context) -> None:
    if not names:
        raise InputError("no column is left to be a channel; give --channels")
    check_channel_count(len(names))
    context.check_channels(len(names))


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
        raise WindowNeededError(
            "its rows are taken as samples, so give --window, the number of samples in a window "
            "(or --layout windows, if each row is a whole window)"
        )
    return Windowing(window, window if hop is None else hop)


def _reversed(pieces: Iterator[SampleRows]) -> Iterator[SampleRows]:
    for piece in reversed(list(pieces)):
        yield piece[::-1]


class _Stages:
    """Labels samples, has them cut, and notes what was left out."""

    def __init__(
        self, reader: RowReader, context: Context, rule: Windowing, names: list[str]
    ) -> None:
        self.reader, self.context, self.rule, self.names = reader, context, rule, names
        self.clock = reader.time.clock if reader.time else None
        self._labels = context.labeller.use.log.labels if context.labeller else reader.labels.names
        self._missing = np.zeros(len(names), np.int64)

    def labelled_by_intervals(
        self, pieces: Iterator[SampleRows], rate: float | None
    ) -> Iterator[SampleRows]:
        labeller = self.context.labeller
        if labeller is None:
            return pieces
        scale = labeller.scale_for(self.clock, rate, self.context.note, self.context.rate_flag)

        def labelled() -> Iterator[SampleRows]:
            for rows in pieces:
                labels = np.empty(len(rows), np.int32)
                for code, at in rows.by_stream():
                    times = None if rows.times is None else rows.times[at]
                    stream = stream_text(self.reader.streams.names[code])
                    labels[at] = labeller.label(stream, len(at), times, scale)
                yield replace(rows, labels=labels)
            labeller.check_scale()

        return labelled()

    def recording(self, pieces: Iterator[SampleRows], plan: pace.Plan, named: bool) -> Recording:
        reader, context = self.reader, self.context
        if not (context.labeller or (reader.time and reader.time.has_dates)):
            context.options.refuse("a file without dates", "date_order")
        kept = roles_to_keep(reader.table, reader.roles, context, "samples") | plan.to_keep
        kept |= {"date_order": reader.time.order} if reader.time and reader.time.order else {}
        return Recording(
            self._batches(pieces, plan),
            reader.label is not None or context.labeller is not None,
            len(self.names),
            self.names if named else None,
            self.rule.window,
            self.rule.hop,
            plan.rate,
            kept,
        )

    def _batches(self, pieces: Iterator[SampleRows], plan: pace.Plan) -> Iterator[WindowBatch]:
        cutter = Cutter(self.rule)
        rates = pace.StreamRates(plan, self.clock, self.rule.window, self.context)
        total = sparse = 0
        kept: set[Label | None] = set()
        for windows in cutter.windows(map(self._counted, pieces)):
            batch = self._named(windows)
            total += len(batch)
            rates.add(windows)
            if self._missing.any() and (unusable := too_sparse(windows.values)).any():
                sparse += int(unusable.sum())
                if not self.context.keeps_sparse:
                    batch = batch.take(np.flatnonzero(~unusable).tolist())
            if len(batch):
                kept.update(batch.labels)
                yield batch
        self._sum_up(cutter, total, sparse)
        rates.sum_up(self.reader.streams.names)
        self.reader.labels.note_lost(kept, too_brief(self.rule.window))

    def _counted(self, rows: SampleRows) -> SampleRows:
        if (missing := np.isnan(rows.values)).any():
            self._missing += missing.sum(axis=1)
        return rows

    def _named(self, windows: CodedWindows) -> WindowBatch:
        """With names in place of the codes of labels and streams."""
        codes = windows.streams.tolist()
        streams = {code: stream_text(self.reader.streams.names[code]) for code in set(codes)}
        return WindowBatch(
            windows.values,
            [self._labels[code] for code in windows.labels.tolist()],
            [streams[code] for code in codes],
            windows.starts,
            windows.ends,
            timed=self.clock is not None,
            minorities={
                at: [label for code in others if (label := self._labels[code]) is not None]
                for at, others in enumerate(windows.minorities.tolist())
                if others is not None
            },
        )

    def _sum_up(self, cutter: Cutter, total: int, sparse: int) -> None:
        note = self.context.note
        if self._missing.any():
            note(f"missing values: {self._missing.sum():,}")
            self._name_empty_channels(self._missing / cutter.samples)
        if cutter.gaps:
            note(
                f"gaps or steps back in time: {cutter.gaps:,}; no window spans one "
                "(--time-column none ignores them)"
            )
        texts = [column for column in self.reader.roles.left_out if column.kind is Kind.TEXT]
        if cutter.steps_back and texts and len(self.names) == 1:
            name = texts[0].name or texts[0].index + 1
            note(
                f"warning: the times start again; if the file lists one channel or stream after "
                f"another, give --channel-column {name} or --stream-column {name}"
            )
        if sparse:
            note(f"windows left out because over half of their values are missing: {sparse:,}")
        if not total:
            cause = "; sort the rows by time, or see --stream-column" if cutter.gaps else ""
            raise NoWindowError(
                f"its {cutter.samples:,} samples give no window: no stream has "
                f"{cutter.rule.window:,} in a row without a gap{cause}"
            )
        if total == sparse:
            raise NoWindowError(
                "every window misses over half of its values; if slow channels stand beside fast "
                f"ones, {self.context.rate_flag} holds each value until the next in data with "
                "times, and --channels leaves them out"
            )

    def _name_empty_channels(self, shares: Doubles) -> None:
        def named(chosen: np.ndarray) -> str:
            return summary([repr(self.names[at]) for at in np.flatnonzero(chosen)])

        if empty := named(shares == 1):
            self.context.note(f"warning: the channel {empty} is empty: it has no value at all")
        if thin := named((shares >= limits.MAX_MISSING_SHARE) & (shares < 1)):
            advice = (
                f"; {self.context.rate_flag} holds each value of a slower channel until the next"
            )
            self.context.note(
                f"warning: the channel {thin} misses half of its values or more"
                + (advice if self.clock and not self.context.options.rate else "")
            )
