"""The columns that flags and a model ask for, by name or by number."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from sdstream.errors import InputError
from sdstream.formats.columns.profile import ColumnProfile
from sdstream.formats.context import Context
from sdstream.formats.table import Table, summary, tidy
from sdstream.text import suggestion

_COMMAS_IN_A_NAME = 8


class Given(NamedTuple):
    """The columns asked for in each role. None leaves it to be found; [] says that none has it."""

    time: list[ColumnProfile] | None
    stream: list[ColumnProfile] | None
    label: list[ColumnProfile] | None
    channels: list[ColumnProfile] | None


def given_columns(table: Table, columns: list[ColumnProfile], context: Context) -> Given:
    options = context.options
    channels = chosen(columns, "--channels", ",".join(map(str, options.channels or ())) or None)
    if channels is None and context.channel_names is not None and table.headed:
        channels = _model_channels(columns, context.channel_names)
    given = Given(
        time=chosen(columns, "--time-column", options.time_column),
        stream=chosen(columns, "--stream-column", options.stream_column),
        label=chosen(columns, "--label-column", options.label_column),
        channels=channels,
    )
    for column, count in Counter(column for role in given for column in role or ()).items():
        if count > 1:
            raise InputError(f"{table.title(column.index)} is given twice; a column has one role")
    if given.label and len(given.label) > 1:
        raise InputError("--label-column takes one column")
    if given.channels == []:
        raise InputError("--channels needs at least one column")
    return given


def chosen(columns: list[ColumnProfile], flag: str, text: str | None) -> list[ColumnProfile] | None:
    """The columns that a flag lists. A name may itself have commas."""
    if text is None:
        return None
    parts, found = str(text).split(","), []
    while parts:
        for end in range(min(len(parts), _COMMAS_IN_A_NAME + 1), 0, -1):
            if column := _named(columns, ",".join(parts[:end])):
                break
        else:
            wanted = parts[0].strip()
            if str(text).lower() == "none":
                return []
            if not (wanted.isdecimal() and 1 <= int(wanted) <= len(columns)):
                names = [column.name for column in columns if column.name]
                hint = suggestion(wanted, names) or f"; give a number from 1 to {len(columns)}"
                raise InputError(f"{flag}: there is no column {wanted!r}{hint}")
            column = columns[int(wanted) - 1]
        found.append(column)
        parts = parts[end:]
    return found


def _named(columns: list[ColumnProfile], name: str) -> ColumnProfile | None:
    name = tidy(name)
    exact = [column for column in columns if column.name == name]
    alike = exact or [column for column in columns if column.name.casefold() == name.casefold()]
    return alike[0] if name and len(alike) == 1 else None


def _model_channels(columns: list[ColumnProfile], names: Sequence[str]) -> list[ColumnProfile]:
    found = [_named(columns, name) or _unnamed(columns, name) for name in names]
    if missing := [repr(name) for name, column in zip(names, found, strict=True) if not column]:
        raise InputError(
            f"the model needs the channel {summary(missing)}, but the columns are "
            f"{summary([repr(column.name) for column in columns])}; if they were renamed, "
            "list them in the model's order with --channels"
        )
    return [column for column in found if column]


def _unnamed(columns: list[ColumnProfile], name: str) -> ColumnProfile | None:
    return next((c for c in columns if not c.name and name == f"column {c.index + 1}"), None)
