"""The columns that flags and a model ask for, by name or by number."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from sdstream.errors import InputError
from sdstream.formats.columns import heuristics, vocabulary
from sdstream.formats.columns.profile import ColumnProfile, Columns, Kind
from sdstream.formats.context import Context
from sdstream.formats.options import is_none
from sdstream.formats.table import Table, tidy
from sdstream.text import listed, suggestion

_COMMAS_IN_A_NAME = 8


class Given(NamedTuple):
    """The columns asked for in each role. None leaves it to be found; [] says that none has it."""

    time: Columns | None
    stream: Columns | None
    label: Columns | None
    channels: Columns | None


def given_columns(
    table: Table, columns: Columns, context: Context, naming: Columns
) -> tuple[Given, str | None]:
    """With the unit of the times, if that is given. `naming` are the channel columns."""
    options = context.options
    time, unit = _split_unit(columns, options.time_column)
    channels = chosen(columns, "--channels", ",".join(map(str, options.channels or ())) or None)
    if channels is None and context.channel_names is not None and table.headed:
        channels = _model_channels(columns, context.channel_names, context)
    given = Given(
        time=chosen(columns, "--time-column", time),
        stream=chosen(columns, "--stream-column", options.stream_column),
        label=chosen(columns, "--label-column", options.label_column),
        channels=channels,
    )
    taken = Counter(column for role in (*given, naming) for column in role or ())
    for column, count in taken.items():
        if count > 1:
            raise InputError(f"{column.title} is given twice; a column has one role")
    if given.label and len(given.label) > 1:
        raise InputError("--label-column takes one column")
    if given.channels == []:
        raise InputError("--channels needs at least one column")
    earlier = [
        role if own is None and taken.keys().isdisjoint(role or ()) else own
        for own, role in zip(given, _remembered(table, columns, context), strict=True)
    ]
    if given.time is None and earlier[0] and earlier[0][0].kind is Kind.NUMBER:
        unit = context.reading.get("time_unit")
    return Given(*earlier), unit if unit in vocabulary.SECONDS else None


def _remembered(table: Table, columns: Columns, context: Context) -> Given:
    """The roles that the columns had in an earlier file, as far as this one has them."""
    nothing = Given(None, None, None, None)
    known, is_like = context.remembered("columns"), context.is_like_earlier(table.names)
    kept = [context.remembered(f"{role}_column") for role in ("time", "stream", "label")]
    kept.append([] if table.headed else context.remembered("channels"))
    if table.headed:
        by_name = {column.handle: column for column in columns}
        if any(c.kind is Kind.DATE and c.name not in known for c in columns):
            kept[0] = []  # the time may now be a date and a clock
        if any(vocabulary.names_a_stream(name) for name in set(table.names) - set(known)):
            kept[1] = []
    elif is_like:
        numbers = [str(number) for number in range(1, len(known) + 1)]
        numbers = [n for n in numbers if len(known) == len(columns) or n not in kept[2]]
        by_name = dict(zip(numbers, columns, strict=False))
    else:
        return nothing

    def found(names: list[str]) -> Columns | None:
        if names == ["none"] and is_like:
            return []
        return [by_name[name] for name in names] if names and by_name.keys() >= set(names) else None

    roles = Given(*map(found, kept))
    fits = table.headed or (
        all(heuristics.could_be_a_clock(c, roles.stream or []) for c in roles.time or ())
        and not any(c.continuous for c in (*(roles.stream or ()), *(roles.label or ())))
        and all(c.kind in (Kind.NUMBER, Kind.EMPTY) for c in roles.channels or ())
    )
    return roles if fits else nothing


def _split_unit(columns: Columns, text: str | None) -> tuple[str | None, str | None]:
    """The column and the unit in "uptime:ms"."""
    name, colon, unit = str(text).rpartition(":")
    has_unit = colon and unit in vocabulary.SECONDS and not _named(columns, str(text))
    return (name, unit) if has_unit else (text, None)


def columns_named(columns: Columns, names: Sequence[str]) -> Columns:
    """Those with these names or numbers, if the table has them all, and otherwise none."""
    try:
        return chosen(columns, "", ",".join(names) or None) or []
    except InputError:
        return []


def matches(pattern: str, name: str) -> bool:
    """Whether a name fits one in which * stands for any text."""
    regex = ".*".join(map(re.escape, tidy(pattern).split("*")))
    return "*" in pattern and bool(re.fullmatch(regex, name, re.IGNORECASE))


def chosen(columns: Columns, flag: str, text: str | None) -> Columns | None:
    """The columns that a flag lists. A name may itself have commas."""
    if text is None:
        return None
    parts = str(text).split(",")
    found: Columns = []
    while parts:
        for end in range(min(len(parts), _COMMAS_IN_A_NAME + 1), 0, -1):
            if column := _named(columns, ",".join(parts[:end])):
                break
        else:
            wanted = parts[0].strip()
            if is_none(text):
                return []
            if several := [column for column in columns if matches(wanted, column.name)]:
                found, parts = found + several, parts[1:]
                continue
            if not (wanted.isdecimal() and 1 <= int(wanted) <= len(columns)):
                names = [column.name for column in columns if column.name]
                hint = suggestion(wanted, names) or f"; give a number from 1 to {len(columns)}"
                raise InputError(f"{flag}: there is no column {wanted!r}{hint}")
            column = columns[int(wanted) - 1]
        found.append(column)
        parts = parts[end:]
    return found


def _named(columns: Columns, name: str) -> ColumnProfile | None:
    name = tidy(name)
    exact = [column for column in columns if column.name == name]
    alike = exact or [column for column in columns if column.name.casefold() == name.casefold()]
    return alike[0] if name and len(alike) == 1 else None


def _model_channels(columns: Columns, names: Sequence[str], context: Context) -> Columns:
    found = [_named(columns, name) or _unnamed(columns, name) for name in names]
    if missing := [name for name, column in zip(names, found, strict=True) if not column]:
        patterns = context.remembered("channels")
        if any("*" in each for each in patterns) and (fitting := columns_named(columns, patterns)):
            return fitting
        owner = context.model.owner if context.model else "the model"
        loose = [re.sub(r"\d+", "*", name, count=1) for name in names]
        advice = "if they were renamed, list them in that order with --channels"
        if all(sum(matches(each, c.name) for c in columns) == 1 for each in loose):
            advice = f"--channels '{','.join(loose)}' takes them whatever their numbers"
        has = f"the columns are {listed(column.name for column in columns)}"
        raise InputError(f"{owner} needs the channel {listed(missing)}, but {has}; {advice}")
    return [column for column in found if column]


def _unnamed(columns: Columns, name: str) -> ColumnProfile | None:
    return next((c for c in columns if not c.name and name == f"column {c.index + 1}"), None)
