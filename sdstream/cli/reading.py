"""What the commands that read a data file share: above all, the flags that describe it."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any, get_args

import typer

from sdstream.cli.configuring import flag, with_flags
from sdstream.errors import InputError
from sdstream.formats.options import DateOrder, DecimalMark, Layout, ReadOptions

DataFile = Annotated[
    str, typer.Argument(metavar="FILE", help="A data file, or - for standard input.")
]
ModelFile = Annotated[Path, typer.Argument(metavar="MODEL", help="A model file.")]
Threads = Annotated[int, typer.Option(metavar="N", help="The result does not depend on it.")]
LabelDelay = Annotated[
    int | None,
    typer.Option(
        min=0,
        metavar="D",
        help="Windows answered before a label comes. "
        "[default: until no later window overlaps its own]",
    ),
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Work on the Dask cluster at this address.")
]


def _choice(choices: Any, text: str) -> Any:
    return flag(StrEnum("Choice", get_args(choices)), None, text)


_FLAGS = {
    "window": flag(int, "N", "Samples in a window, for a table with a sample per row."),
    "hop": flag(int, "N", "Samples from one window's start to the next. Default: the window."),
    "label_column": flag(str, "COLUMN", "A name, a number from 1, or none."),
    "time_column": flag(str, "COLUMN", "Likewise. DATE,CLOCK joins two columns."),
    "stream_column": flag(str, "COLUMN", "Likewise. A,B joins several columns."),
    "channels": flag(str, "A,B,...", "The columns to classify. Default: the other numeric ones."),
    "layout": _choice(Layout, "What the rows of a table are."),
    "date_order": _choice(DateOrder, "The order of day, month and year in dates."),
    "decimal": _choice(DecimalMark, "The decimal mark."),
    "encoding": flag(str, "NAME", "For text that is not UTF-8, UTF-16 or Windows-1252."),
    "sheet": flag(str, "NAME", "The sheet of a workbook."),
}
# Offers these flags in place of a command's `reading: ReadOptions` parameter.
reads_data = with_flags("reading", ReadOptions, _FLAGS)


def check_output(output: Path, *inputs: str | Path) -> None:
    """Find out before the work, not after it, that its result cannot go to `output`."""
    if output.is_dir():
        raise InputError(f"{output} is a folder; name a file to write")
    if not output.parent.is_dir():
        raise InputError(f"{output} cannot be written: there is no folder {output.parent}")
    for path in map(Path, inputs):
        if output.is_file() and path.exists() and output.samefile(path):
            raise InputError(f"writing {output} would overwrite an input; name another file")
