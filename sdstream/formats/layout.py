"""Decide whether a table's rows are samples or whole windows."""

import re
from dataclasses import replace

from sdstream import limits
from sdstream.errors import InputError
from sdstream.formats.batch import Recording
from sdstream.formats.cells.numerals import as_text
from sdstream.formats.columns.profile import profiles
from sdstream.formats.columns.roles import Roles, find_roles
from sdstream.formats.context import Context
from sdstream.formats.limits import check_channel_count
from sdstream.formats.samples.long_form import long_recording
from sdstream.formats.samples.sample_table import sample_recording
from sdstream.formats.table import Table
from sdstream.formats.windows.window_rows import list_recording, row_recording

_FIRST_COLUMNS = 2 * limits.MAX_CHANNELS


def table_recording(table: Table, context: Context) -> Recording:
    _refuse_too_wide(table, context)
    columns = profiles(table, context.missing)
    if recording := list_recording(table, columns, context):
        return recording
    if recording := long_recording(table, columns, context):
        return recording
    roles = find_roles(table, columns, context, [])
    if _holds_windows(table, roles, context, len(roles.channels)):
        return row_recording(roles, context)
    return sample_recording(roles, context)


def _refuse_too_wide(table: Table, context: Context) -> None:
    """By the first columns alone, since to look at each of 100,000 takes half a minute."""
    options, width = context.options, len(table.names)
    if width < 4 * _FIRST_COLUMNS or options.channels or context.channel_names:
        return
    if any(cells.type.num_fields for cells in table.head):  # a list may hold the windows
        return
    first = replace(table, names=table.names[:_FIRST_COLUMNS], head=table.head[:_FIRST_COLUMNS])
    try:
        roles = find_roles(first, profiles(first, context.missing), context, [])
    except InputError:  # a flag may name a later column
        return
    if len(roles.channels) <= limits.MAX_CHANNELS:
        return
    if not _holds_windows(table, roles, context, width):
        check_channel_count(width - _FIRST_COLUMNS + len(roles.channels))
    is_long = not as_text(table.head[width // 2][:1]).null_count
    if is_long and options.window is not None and options.window < width // 2:
        raise InputError(
            f"it has {width:,} columns, too many to be channels, so it holds whole windows and "
            f"--window {options.window} does not apply; leave it out, or give --layout samples "
            "and --channels"
        )


def _holds_windows(table: Table, roles: Roles, context: Context, count: int) -> bool:
    """Columns such as x1, x2, x3 may be a window's samples or a sample's channels."""
    options, model = context.options, context.model
    if layout := context.layout_of(table.names):
        return layout == "windows"
    if roles.time or len({re.sub(r"\d+", "#", column.name) for column in roles.channels}) != 1:
        return False
    if model:
        return context.could_be_a_window(count)
    if options.window is not None:
        return count > limits.MAX_CHANNELS
    shuffled = any(label.changing > 0.25 for label in roles.label)
    return count > limits.MAX_CHANNELS // 2 or (count >= limits.MIN_WINDOW_LENGTH and shuffled)
