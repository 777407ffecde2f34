"""A table with a sample in each row, on its way to windows."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import compress

import numpy as np

from sdstream import limits
from sdstream.errors import InputError
from sdstream.formats.batch import NoWindowError, Recording, WindowBatch
from sdstream.formats.cells.names import too_brief, warn_of_lost
from sdstream.formats.columns.profile import Columns, Kind
from sdstream.formats.columns.roles import Roles, check_one_stream, describe, roles_to_keep
from sdstream.formats.context import Context
from sdstream.formats.limits import check_channel_count
from sdstream.formats.samples import pace
from sdstream.formats.samples.cutting import Cutter, Pieces
from sdstream.formats.samples.grid import resampled, spread
from sdstream.formats.samples.rates import usual_step
from sdstream.formats.samples.rows import RowReader
from sdstream.labels import Label
from sdstream.sampling.windowing import Windowing, too_sparse
from sdstream.text import listed


class WindowNeededError(InputError):
    """The rows are samples, and nothing says how many make a window."""


def sample_recording(roles: Roles, context: Context) -> Recording:
    rule = windowing(context)
    may_be_mixed = not roles.stream and context.options.stream_column is None
    if may_be_mixed:
        check_one_stream(roles)
    reader = RowReader(replace(roles, channels=_in_model_order(roles.channels, context)), context)
    describe(roles, context.note, reader.clock.meaning if reader.clock else "")
    names = [column.name or column.title for column in reader.roles.channels]
    check_channels(names, context)
    steps, pieces = reader.first_steps(), reader.samples()
    if pace.is_newest_first(steps):
        steps, pieces = -steps, _reversed(pieces)
        context.note("the rows are newest first, so they are read from the last to the first")
    if may_be_mixed:
        pace.check_repeats(steps, reader.clock, context)
    plan = pace.plan(steps, reader.clock, context)
    pieces = reader.labelled(pieces, plan.own_rate)
    if plan.step:
        slowest = (usual_step(steps) or 0) / reader.rarest_share()
        pieces = resampled(spread(pieces, steps), plan.grid(len(names), steps, slowest), plan)
    return cut_recording(reader, pieces, names, rule, plan)


def check_channels(names: list[str], context: Context) -> None:
    if not names:
        raise InputError("no column is left to be a channel; give --channels")
    check_channel_count(len(names))
    context.check_channels(len(names))


def _in_model_order(channels: Columns, context: Context) -> Columns:
    """Listing the model's own channels in another order must not swap them."""
    order = [name.casefold() for name in context.channel_names or ()]
    if sorted(order) != sorted(column.name.casefold() for column in channels):
        return channels
    return sorted(channels, key=lambda column: order.index(column.name.casefold()))


def windowing(context: Context) -> Windowing:
    window, hop = context.options.window, context.options.hop
    model = context.model or context.assumed
    if window in (None, model.window):
        window, hop = model.window, model.hop if hop is None else hop
    if window is None:
        raise WindowNeededError(
            "its rows are taken as samples, so give --window, the number of samples in a window "
            "(or --layout windows, if each row is a whole window)"
        )
    return Windowing(window, window if hop is None else hop)


def _reversed(pieces: Pieces) -> Pieces:
    for piece in reversed(list(pieces)):
        yield piece[::-1]


def cut_recording(
    reader: RowReader, pieces: Pieces, channels: list[str], rule: Windowing, plan: pace.Plan
) -> Recording:
    """The windows of a table's samples. After the last, it says what was left out."""
    roles, clock, context = reader.roles, reader.clock, reader.context
    if not (context.labeller or (clock and clock.has_dates)):
        context.options.refuse("a file without dates", "date_order")
    labels = context.labeller.log.labels if context.labeller else reader.labels.names
    cutter = Cutter(rule, bool(clock), reader.streams.names, labels, np.zeros(len(channels), int))

    def batches() -> Iterator[WindowBatch]:
        sparse = 0
        kept: set[Label | None] = set()
        for batch in cutter.windows(pieces):
            if cutter.missing.any() and (unusable := too_sparse(np.asarray(batch.windows))).any():
                sparse += int(unusable.sum())
                if not context.keeps_sparse:
                    batch = batch.take(np.flatnonzero(~unusable))
            if batch:
                kept.update(batch.labels)
                yield batch
        _sum_up(reader, cutter, channels, sparse)
        pace.compare_streams(cutter, plan, clock, context)
        warn_of_lost(reader.labels.names, kept, too_brief(rule.window), context.note)

    reading = roles_to_keep(roles, context, "samples") | plan.to_keep
    reading |= {"date_order": clock.order} if clock and clock.order else {}
    labelled = bool(reader.label or context.labeller)
    names = channels if roles.table.headed or roles.naming else None
    shape = len(channels), names, rule.window, rule.hop
    return Recording(batches(), labelled, *shape, plan.rate, reading)


def _sum_up(reader: RowReader, cutter: Cutter, channels: list[str], sparse: int) -> None:
    context, note = reader.context, reader.context.note
    samples = sum(stream.samples for stream in cutter.streams.values())
    windows = sum(stream.windows for stream in cutter.streams.values())
    if cutter.missing.any():
        note(f"missing values: {cutter.missing.sum():,}")
        shares = cutter.missing / samples
        if empty := listed(compress(channels, shares == 1)):
            note(f"warning: the channel {empty} is empty: it has no value at all")
        if thin := listed(compress(channels, (shares >= limits.MAX_MISSING_SHARE) & (shares < 1))):
            advice = f"; {context.rate_flag} holds each value of a slower channel until the next"
            advice *= cutter.timed and not context.options.rate
            note(f"warning: the channel {thin} misses half of its values or more{advice}")
    if cutter.gaps:
        outcome = "no window spans one (--time-column none ignores them)"
        note(f"gaps or steps back in time: {cutter.gaps:,}; {outcome}")
    texts = [column.handle for column in reader.roles.left_out if column.kind is Kind.TEXT]
    if cutter.steps_back and texts and len(channels) == 1:
        note(
            f"warning: the times start again; if the file lists one channel or stream after "
            f"another, give --channel-column {texts[0]} or --stream-column {texts[0]}"
        )
    if sparse:
        note(f"windows left out because over half of their values are missing: {sparse:,}")
    if not windows:
        cause = "; sort the rows by time, or see --stream-column" if cutter.gaps else ""
        lack = f"no stream has {cutter.rule.window:,} in a row without a gap"
        raise NoWindowError(f"its {samples:,} samples give no window: {lack}{cause}")
    if windows == sparse:
        raise NoWindowError(
            "every window misses over half of its values; if slow channels stand beside fast "
            f"ones, {context.rate_flag} holds each value until the next in data with "
            "times, and --channels leaves them out"
        )
