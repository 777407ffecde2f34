"""What commands print: results to standard output, messages and progress to standard error."""

import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime

import msgspec

from sdstream.daemon.process import Timer
from sdstream.text import printable

_PROGRESS_LINE_SECONDS = 30.0
Rows = Iterable[Sequence[object]]


def note(message: str) -> None:
    """Print one line."""
    print(printable(message), file=sys.stderr, flush=True)


def when(seconds: float) -> str:
    return datetime.fromtimestamp(seconds).isoformat(" ", "seconds")


def print_json(value: object) -> None:
    print(msgspec.json.format(msgspec.json.encode(value)).decode())


def print_csv(text: str) -> None:
    for line in text.split("\n")[:-1]:
        print(printable(line) if sys.stdout.isatty() else line)


def aligned(rows: Rows, justify: Callable[[str, int], str] = str.ljust) -> list[str]:
    lines = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return ["  ".join(map(justify, line, widths)).rstrip() for line in lines]


def print_table(header: Sequence[str] | None, rows: Rows) -> None:
    for line in aligned([header, *rows] if header else rows):
        print(line)


def show(value: object, as_json: bool, header: Sequence[str] | None, rows: Rows) -> None:
    if as_json:
        print_json(value)
    else:
        print_table(header, rows)


@contextmanager
def progress(description: str) -> Iterator[Callable[[float, float | None], None]]:
    """Yield `report(done, total)`, which moves a bar on a terminal, and elsewhere now and then
    prints a line. The total may be None."""
    if not sys.stderr.isatty():
        yield _line_reporter(description)
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    with Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn("{task.percentage:>3.0f}%", "{task.completed:,.0f}"),
        TimeElapsedColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    ) as bar:
        task = bar.add_task(printable(description), total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


def _line_reporter(description: str) -> Callable[[float, float | None], None]:
    timer = Timer(_PROGRESS_LINE_SECONDS, due=time.monotonic() + _PROGRESS_LINE_SECONDS)

    def report(done: float, total: float | None) -> None:
        if timer.fires(time.monotonic()):
            note(f"{description}: {done / total:.0%}" if total else f"{description}: {done:,.0f}")

    return report
