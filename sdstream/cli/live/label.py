"""sdstream label, and the check of every command that names a class."""

import re
from collections import defaultdict
from collections.abc import Iterable
from typing import Annotated

import typer

import sdstream
from sdstream.cli.reading import reads_label_file
from sdstream.cli.terminal import note
from sdstream.errors import InputError
from sdstream.formats.options import ReadOptions
from sdstream.labels import Label, label_text
from sdstream.wire.replies import Status

_NEW_CLASS = typer.Option("--new-class", help="Insist on a name that looks like a known one.")
NewClass = Annotated[bool, _NEW_CLASS]
_FILE = typer.Argument(metavar="FILE", help="A table of stream, start, end and label.")


@reads_label_file
def label(
    client: "sdstream.Client",
    file: Annotated[str, _FILE],
    reading: ReadOptions,
    new_class: NewClass = False,
) -> None:
    """Label the windows that a daemon has answered, from a log of intervals in time.

    A window takes the label of the interval that its middle lies in. Sending a log again changes
    only what was corrected in it. An empty label withdraws one.

    Examples:
      sdstream label maintenance.csv
      sdstream label log.xlsx --unlabelled unknown --connect tcp://127.0.0.1:5555
    """
    from sdstream.formats.reader import read_labels
    from sdstream.wire.log_sending import send_log

    log = read_labels(file, reading, note).with_dates()
    if not new_class:
        now = client.status()
        known = [state.stream for state in client.streams()]
        by_kind: dict[str, list[Label | None]] = defaultdict(list)
        for stream, own in log.rows_by_stream.items():
            for kind in set(map(now.kind_of, [stream] if stream else known)):
                by_kind[kind] += (log.labels[log.codes[row]] for row in own)
        for kind, labels in by_kind.items():
            question(client.status(kind=kind), labels)
    windows, rows = send_log(client, log, note)
    print(f"labelled {windows:,} windows, from {rows:,} of {len(log.codes):,} rows")


def question(status: Status, labels: Iterable[Label | None], renamed: str | None = None) -> None:
    """Refuse a new name that differs from a known one, or another of these, by case or spaces."""
    known = {*map(label_text, status.classes), *status.normal} - {renamed}
    by_letters = {_letters(name): name for name in known if name}
    for name in (label_text(label) for label in labels if label is not None):
        if name not in known and (like := by_letters.setdefault(_letters(name), name)) != name:
            advice = f"write {like!r}, or give --new-class to make it a class of its own"
            raise InputError(f"{name!r} differs from {like!r} only by case or spaces; {advice}")


def _letters(name: str) -> str:
    return re.sub(r"[\s_]", "", name).lower()
