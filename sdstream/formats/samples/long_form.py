"""A table with one reading in each row, in which a column names the channel."""

from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from sdstream import limits
from sdstream.arrays import Doubles, Integers
from sdstream.errors import InputError
from sdstream.formats.batch import NoWindowError, Recording
from sdstream.formats.cells.names import Names
from sdstream.formats.cells.numerals import NUMBER_LIKE, as_text, matching
from sdstream.formats.columns import vocabulary
from sdstream.formats.columns.given import chosen, columns_named, matches
from sdstream.formats.columns.profile import ColumnProfile, Columns, Kind, name_codes
from sdstream.formats.columns.roles import Roles, describe, find_roles
from sdstream.formats.context import Context
from sdstream.formats.samples.cutting import SampleRows, joined_rows
from sdstream.formats.samples.grid import on_grid
from sdstream.formats.samples.pace import plan_for_readings
from sdstream.formats.samples.rates import even_steps, usual_step
from sdstream.formats.samples.rows import RowReader
from sdstream.formats.samples.sample_table import check_channels, cut_recording, windowing
from sdstream.formats.table import TEXT, CellError, Piece, Table
from sdstream.labels import label_text
from sdstream.sampling.aligning import table_of
from sdstream.text import listed, quoted

_SWITCHES = {"on": "1", "off": "0", "true": "1", "false": "0"}
_TAKING_TURNS = 0.2  # the share of rows on which the name changes
_RARE = 0.1  # of the readings of the most frequent channel
_STEPS_SEEN = 100_000


def long_recording(table: Table, columns: Columns, context: Context) -> Recording | None:
    """None if the table is not in long form."""
    naming, is_said = _channel_columns(columns, context)
    if not naming:
        return None
    wanted = [str(name).strip() for name in context.options.channels or ()]
    are_columns = bool(columns_named(columns, wanted))
    try:
        roles = _roles(table, columns, naming, context, are_columns)
    except InputError:
        if is_said:
            raise
        return None
    if not is_said and not (roles.time and len(roles.channels) == 1):
        return None
    if not (roles.time and roles.channels):
        missing = "a time; give --time-column" if roles.channels else "values; give --channels"
        raise InputError(f"a table in which a column names the channel needs {missing}")
    reader = RowReader(roles, context)
    if not (is_said or _are_side_by_side(reader)):
        return None
    return _recording(reader, *_Loader(reader).readings([] if are_columns else wanted))


def _recording(reader: RowReader, names: list[str], rows: SampleRows) -> Recording:
    """The values of `rows` are each reading's value and the number of its channel."""
    context, rule = reader.context, windowing(reader.context)
    assert reader.clock
    describe(reader.roles, context.note, reader.clock.meaning, names)
    check_channels(names, context)
    steps = _steps(rows[:_STEPS_SEEN])
    usual: dict[str, float | None] = {}  # each channel's step, if its steps are even
    slowest = 0.0
    for number, name in enumerate(names):
        own = _steps(rows[np.flatnonzero(rows.values[1] == number)[:_STEPS_SEEN]])
        step = usual_step(own)
        usual[name] = step if step and even_steps(own, step) is not None else None
        slowest = max(slowest, float(np.median(own))) if step else slowest
    plan = plan_for_readings(usual, usual_step(steps), reader.clock, context)
    grid = plan.grid(len(names), steps, slowest)
    pieces = on_grid([rows], lambda values, at: table_of(values[1], at, values[0]), grid, plan)
    return cut_recording(reader, reader.labelled(pieces, plan.rate), names, rule, plan)


def _steps(rows: SampleRows) -> Doubles:
    """Forwards, between the times of each stream's readings."""
    assert rows.times is not None
    steps = np.concatenate([np.diff(rows.times[own]) for _, own, _ in rows.by_stream()])
    return steps[steps > 0]


def _are_side_by_side(reader: RowReader) -> bool:
    """Whether the names in a column share their times, rather than follow one another.

    It reads on until the name changes.
    """
    column, names = reader.roles.naming[0], Names("channel", limits.MAX_STREAMS)
    assert reader.clock

    def convert(piece: Piece) -> SampleRows:
        codes = column.read(piece, names.codes)
        return replace(reader.rows(piece, np.empty((0, len(codes)))), labels=codes)

    last: list[SampleRows] = []  # the latest row of each stream
    for piece in reader.converted({column.index: TEXT}, convert):
        rows = joined_rows([*last, piece])
        rows = rows[np.argsort(rows.streams, kind="stable")]
        last = [rows[np.flatnonzero(np.diff(rows.streams, append=-1))]]
        if len(names.names) <= 2:
            continue
        assert rows.times is not None
        within = (np.diff(rows.streams) == 0) & (rows.labels[1:] > 0) & (rows.labels[:-1] > 0)
        changes, steps = within & (np.diff(rows.labels) != 0), np.diff(rows.times)
        if not changes.any():
            continue
        direction = -1 if np.nansum(np.sign(steps[within & ~changes])) < 0 else 1
        starts_again = 2 * (direction * steps[changes] < 0).sum() > changes.sum()
        may_be_labels = vocabulary.label_rank(column.name) and not reader.clock.is_dated
        # A slow channel has single rows among those of a fast one. Labels come in runs.
        take_turns = 4 * (changes[1:] & changes[:-1]).sum() > changes.sum()
        take_turns |= changes.sum() > _TAKING_TURNS * len(rows)
        if take_turns or (starts_again and not may_be_labels):
            return True
        if starts_again:
            reader.context.note(
                f"warning: the times start again where {column.name!r} changes; if it names "
                f"channels and not labels, give --channel-column {column.name}"
            )
        break
    return False


def _channel_columns(columns: Columns, context: Context) -> tuple[Columns, bool]:
    """The columns that may name the channel, and whether that is certain."""
    options = context.options
    if (given := chosen(columns, "--channel-column", options.channel_column)) is not None:
        if given and options.layout == "windows":
            raise InputError("--channel-column does not apply to whole windows")
        return given, True
    flags = {"--label-column": options.label_column, "--stream-column": options.stream_column}
    taken = {c for flag, text in flags.items() for c in chosen(columns, flag, text) or ()}
    earlier = columns_named(columns, context.remembered("channel_column"))
    if earlier and taken.isdisjoint(earlier):
        return earlier, True
    if options.layout == "windows" or columns_named(columns, context.channel_names or ()):
        return [], False
    texts = [c for c in columns[:64] if c not in taken and c.name and c.kind is Kind.TEXT]
    expected = {*(context.channel_names or ()), *(options.channels or ())}
    if holding := [c for c in texts if not expected.isdisjoint(c.cells.unique().to_pylist())]:
        return holding[:1], True
    named = sorted(filter(_channel_rank, texts), key=_channel_rank)
    return named[:1], any(column.name == "_field" for column in named)


def _channel_rank(column: ColumnProfile) -> int:
    """An id names a stream, unless it is one like sensor.power, from Home Assistant."""
    is_id = vocabulary.key(column.name).endswith("id")
    is_plain = is_id and not pc.any(pc.match_substring(as_text(column.cells), ".")).as_py()
    return 0 if is_plain else vocabulary.channel_rank(column.name)


def _roles(
    table: Table, columns: Columns, naming: Columns, context: Context, are_columns: bool
) -> Roles:
    """Its channels are the columns that hold the values."""
    values = context.options.channels if are_columns else None
    earlier = context.remembered("channels") if "channel_column" in context.reading else []
    if values is None and columns_named(columns, earlier):
        values = earlier
    usual = [c for c in columns if c not in naming and vocabulary.value_rank(c.name)]
    if values is None and usual:
        best = min(usual, key=lambda column: vocabulary.value_rank(column.name))
        others = [c for c in columns if c is not best and c.kind is Kind.NUMBER and not c.whole]
        if vocabulary.key(best.name) != "state" or not others:
            values = [best.name]
    model = context.model and replace(context.model, channel_names=None)
    inner = replace(context.with_options(channels=values), model=model)
    return find_roles(table, columns, inner, naming)


class _Loader:
    """Reads the whole table, since an export may list one channel after another."""

    def __init__(self, reader: RowReader) -> None:
        self._reader, self._note, roles = reader, reader.context.note, reader.roles
        self._names = Names("channel", limits.MAX_STREAMS)
        self._others = [c for c in roles.left_out if c.kind is Kind.TEXT]
        self._first_words: dict[int, str] = {}  # of each channel, as an error
        wanted = [*roles.naming, *roles.channels, *self._others]
        parts = list(reader.converted({c.index: TEXT for c in wanted}, self._convert))
        if not parts:
            raise NoWindowError("it has no rows")
        self._rows = joined_rows([rows for rows, _ in parts])
        assert self._rows.times is not None
        self._times = self._rows.times
        self._codes, self._is_word, *self._other_codes = np.concatenate([c for _, c in parts], 1)

    def readings(self, wanted: list[str]) -> tuple[list[str], SampleRows]:
        """The names of the channels that are kept, and their readings, oldest first."""
        context, values = self._reader.context, self._reader.roles.channels
        names = self._numeric_names()
        if not (wanted or context.channel_names):
            names = self._without_markers(names)
        found = {
            f"{name}.{column.handle}" if len(values) > 1 else name: (code, at)
            for name, code in names.items()
            for at, column in enumerate(values)
        }
        kept = _kept(list(found), wanted, context)
        if left := listed(name for name in found if name not in kept):
            self._note(f"left out, as not among the channels: {left}")
        codes, columns = np.array([found[name] for name in kept]).T
        if worded := [code for code in codes if code in self._first_words]:
            raise InputError(self._first_words[worded[0]])
        usable = ~np.isnan(self._times)
        places = [np.flatnonzero(usable & (self._codes == code)) for code in codes]
        if not all(map(len, places)):
            raise InputError("a channel has no reading with a time; see --time-column")
        if context.options.stream_column is None:
            self._check_streams(np.flatnonzero(np.bincount(np.concatenate(places))))
        channels = np.repeat(np.arange(len(kept), dtype=np.int32), [*map(len, places)])
        at = np.concatenate(places)
        order = np.argsort(self._times[at], kind="stable")
        at, channels, rows = at[order], channels[order], self._rows
        both = np.stack([rows.values[columns[channels], at], channels])
        return kept, SampleRows(both, self._times[at], rows.streams[at], rows.labels[at])

    def _numeric_names(self) -> dict[str, int]:
        """The codes of the channels that mostly hold numbers, by name."""
        size = len(self._names.names)
        words = np.bincount(self._codes, self._is_word, size)
        numbers = np.bincount(self._codes, ~np.isnan(self._rows.values).all(axis=0), size)
        names = {label_text(n): code for code, n in enumerate(self._names.names) if n is not None}
        if texts := {name for name, code in names.items() if words[code] > numbers[code]}:
            self._note(f"left out, as channels of text: {listed(sorted(texts))}")
        if nameless := np.count_nonzero(self._codes == 0):
            self._note(f"rows left out because they name no channel: {nameless:,}")
        return {name: code for name, code in names.items() if name not in texts}

    def _without_markers(self, names: dict[str, int]) -> dict[str, int]:
        """A marker, as for "logging stopped", comes seldom and unevenly, and keeps one value."""
        counts = np.bincount(self._codes)
        rare = [name for name, code in names.items() if counts[code] < _RARE * counts.max()]
        marks = []
        for name in rare[: limits.MAX_CHANNELS]:
            at = np.flatnonzero(self._codes == names[name])
            steps = np.diff(np.unique(self._times[at]))
            is_even = len(steps) > 1 and even_steps(steps, float(np.median(steps))) is not None
            if not is_even and len(np.unique(self._rows.values[0, at])) == 1:
                marks.append(name)
        if marks:
            self._note(f"left out, as rare markers of one value: {listed(marks)}")
        return {name: code for name, code in names.items() if name not in marks}

    def _check_streams(self, at: Integers) -> None:
        """Refuse to mix sources that a column tells apart under a name we do not know."""
        at = at[np.lexsort((self._codes[at], self._rows.streams[at]))]
        within = (np.diff(self._codes[at]) == 0) & (np.diff(self._rows.streams[at]) == 0)
        steps = np.diff(self._times[at])
        direction = -1 if (steps[within] < 0).sum() > (steps[within] > 0).sum() else 1
        again = within & (direction * steps <= 0)
        for column, codes in zip(self._others, self._other_codes, strict=True):
            changes = within & (np.diff(codes[at]) != 0)
            if 4 * (changes & again).sum() > max(changes.sum(), again.sum()):
                names = [*(c.name for c in self._reader.roles.stream), column.name]
                raise InputError(
                    f"a channel has readings for several values of {column.name!r}, as if streams "
                    f"were mixed; give --stream-column {','.join(names)}, or --stream-column none"
                )
        if 4 * again.sum() > len(at):
            self._note(
                "warning: a channel's times often repeat or go back, as if streams were mixed, and "
                "of its readings at one time the first counts; see --stream-column"
            )

    def _convert(self, piece: Piece) -> tuple[SampleRows, Integers]:
        """With each row's channel, whether it holds a word, and hashes of its other text."""
        roles = self._reader.roles
        codes = name_codes(roles.naming, piece, self._names)
        values, is_word = [], np.zeros(len(codes), bool)
        for column in roles.channels:
            numbers, words = column.read(piece, partial(_numbers, column))
            values.append(numbers)
            is_word |= words
            found, firsts = np.unique(codes[words], return_index=True)
            for code, row in zip(found.tolist(), np.flatnonzero(words)[firsts], strict=True):
                if piece.unfinished:
                    raise CellError(row, "it is cut short")
                cell = quoted(piece.columns[column.index][row])
                reason = f"{cell} is not a number; correct it, or give --missing {cell}"
                self._first_words.setdefault(code, f"{column.place(piece, row)}: {reason}")
        others = [_hashes(piece.columns[c.index]) for c in self._others]
        return self._reader.rows(piece, np.stack(values)), np.array([codes, is_word, *others])


def _hashes(cells: pa.Array) -> Integers:
    """Equal for equal cells, in any piece."""
    coded = as_text(cells).fill_null("").dictionary_encode()
    of_entries = np.array([*map(hash, coded.dictionary.to_pylist())], np.int64)
    return np.asarray(of_entries.take(coded.indices.to_numpy()))


def _numbers(column: ColumnProfile, cells: pa.Array) -> tuple[Doubles, NDArray[np.bool_]]:
    """The values, and which cells are words instead. Channels of every type share the column."""
    try:
        return column.to_numbers(cells), np.zeros(len(cells), bool)
    except CellError:
        text = as_text(cells, column.missing, states=True)
    switch = pc.index_in(pc.ascii_lower(text), pa.array(list(_SWITCHES)))
    text = pc.coalesce(pa.array(list(_SWITCHES.values())).take(switch), text)
    is_number = matching(text, NUMBER_LIKE)
    words = pc.invert(is_number).fill_null(False).to_numpy(zero_copy_only=False)
    return column.to_numbers(pc.if_else(is_number, text, None)), words


def _kept(names: list[str], wanted: list[str], context: Context) -> list[str]:
    """The channels that the flag or the model asks for, or else all."""
    asked = wanted or context.channel_names or names
    folded = {name.casefold(): [name] for name in names}
    kept = []
    for name in asked:
        exact = [name] if name in names else folded.get(name.casefold())
        found = exact or [each for each in names if matches(name, each)]
        if not found:
            who = "--channels" if wanted or not context.model else context.model.owner
            has = f"the file has readings of {listed(names) or 'none'}"
            raise InputError(f"{who} needs the channel {name!r}, but {has}")
        kept += found
    if not kept:
        raise InputError("none of its channels holds numbers; see --channels and --missing")
    order = list(context.channel_names or ())
    return order if sorted(order) == sorted(kept) else list(dict.fromkeys(kept))
