"""What the commands that read a data file share: above all, the flags that describe it."""

from contextlib import closing
from enum import StrEnum
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, get_args

import typer

from sdstream.cli.configuring import flag, with_flags
from sdstream.errors import InputError
from sdstream.formats.options import DateOrder, DecimalMark, Layout, ReadOptions

_FILES = (
    "Files, folders, zip archives, patterns such as '{label}/{stream}_*.csv', "
    "or - for standard input."
)
_DELAY = "Windows answered before a label comes. [default: until no later window overlaps its own]"
_AT_ONCE = "Take the streams side by side, by their times."
_CLUSTER = "Work on the Dask cluster at this address."
DataFiles = Annotated[list[str], typer.Argument(metavar="FILE...", help=_FILES)]
AtOnce = Annotated[bool, typer.Option("--at-once", help=_AT_ONCE)]
ModelFile = Annotated[Path, typer.Argument(metavar="MODEL", help="A model file.")]
Threads = Annotated[int, typer.Option(metavar="N", help="The result does not depend on it.")]
LabelDelay = Annotated[int | None, typer.Option(min=0, metavar="D", help=_DELAY)]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help=_CLUSTER)]


def _choice(choices: Any, text: str) -> Any:
    return flag(StrEnum("Choice", get_args(choices)), None, text)


def _options(**flags: Any) -> ReadOptions:
    for name in {"missing", "unlabelled"} & flags.keys():
        flags[name] = ",".join(flags[name]) if flags[name] else None
    if "sample_rate" in flags:
        flags["rate"] = flags.pop("sample_rate")
    return ReadOptions(**flags)


_RATE = flag(str, "R", "Samples a second, such as 50 or 1/60, to which the data is brought.")
_TIME_COLUMN = "Likewise. DATE,CLOCK joins two columns, and COLUMN:ms gives the unit."
_SAMPLES = {
    "window": flag(int, "N", "Samples in a window, for a table with a sample per row."),
    "hop": flag(int, "N", "Samples from one window's start to the next. Default: the window."),
    "label_column": flag(str, "COLUMN", "A name, a number from 1, or none."),
    "time_column": flag(str, "COLUMN", _TIME_COLUMN),
    "stream_column": flag(str, "COLUMN", "Likewise. A,B joins several columns."),
    "channel_column": flag(str, "COLUMN", "Likewise: it names the channel of each row's value."),
    "channels": flag(str, "A,B,...", "The columns to classify. Default: the other numeric ones."),
    "layout": _choice(Layout, "What the rows of a table are."),
    "missing": flag(list[str], "A,B,...", "Words or numbers that stand for a missing value."),
}
_SAVING = {
    "header": flag(str, "LINE", "The number of the header's line, or none."),
    "skip": flag(int, "N", "Lines to skip at the top."),
    "date_order": _choice(DateOrder, "The order of day, month and year in dates."),
    "decimal": _choice(DecimalMark, "The decimal mark."),
    "encoding": flag(str, "NAME", "For text that is not UTF-8, UTF-16 or Windows-1252."),
    "sheet": flag(str, "NAME", "The sheet of a workbook."),
}
_UNLABELLED = {"unlabelled": flag(list[str], "A,B,...", "Labels that mean there is none.")}
_LABEL_FILE = flag(str, "FILE", "Labels as intervals: stream, start, end and label.")
_LABELS = {"label_file": _LABEL_FILE, **_UNLABELLED}
_reads = partial(with_flags, "reading", _options)  # in place of a command's `reading: ReadOptions`
reads_data = _reads({**_SAMPLES, "rate": _RATE, **_SAVING})
reads_labelled_data = _reads({**_SAMPLES, "rate": _RATE, **_LABELS, **_SAVING})
# To replay, --rate is windows a second.
reads_data_to_replay = _reads({**_SAMPLES, "sample_rate": _RATE, **_LABELS, **_SAVING})
reads_label_file = _reads(_UNLABELLED | _SAVING)


def data_name(files: list[str]) -> str:
    """For a title."""
    name = "standard input" if files[0] == "-" else Path(files[0]).absolute().name
    return f"{name} and {len(files) - 1:,} more" if len(files) > 1 else name


def can_be_read_twice(files: list[str]) -> bool:
    return not any(file == "-" or Path(file).is_fifo() for file in files)


def check_output(output: Path, *inputs: str | PathLike[str] | None) -> None:
    """Find out before the work, not after it, that its result cannot go to `output`."""
    from sdstream.formats.sources.paths import data_files, is_single
    from sdstream.formats.sources.zips import Archives

    if output.is_dir():
        raise InputError(f"{output} is a folder; name a file to write")
    if not output.parent.is_dir():
        raise InputError(f"{output} cannot be written: there is no folder {output.parent}")
    for path in filter(None, inputs) if output.is_file() else ():
        with closing(Archives()) as archives:
            found = [] if is_single([path]) else data_files([path], archives, lambda _: None)
        places = [Path(path), *(p for file in found for p in (file.place, *file.place.parents))]
        if any(place.is_file() and output.samefile(place) for place in dict.fromkeys(places)):
            raise InputError(f"writing {output} would overwrite an input; name another file")
