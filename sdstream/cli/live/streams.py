"""The commands that list a daemon's streams, and change one."""

from typing import Annotated, Any

import typer

import sdstream
from sdstream.cli.configuring import AsCsv, AsJson
from sdstream.cli.terminal import note, print_csv, show, when
from sdstream.cli.times import Since, Until, check_period
from sdstream.errors import InputError
from sdstream.limits import MAX_TREND_POINTS
from sdstream.wire import tables
from sdstream.wire.replies import StreamState
from sdstream.wire.requests import STREAM_SETTINGS

_POINTS = typer.Option(help="The most rows. [default: 40, or 2000 as CSV or JSON]")


def streams(client: "sdstream.Client", as_json: AsJson = False) -> None:
    """List the streams, the most changed first, each with its state and its own settings.

    Examples:
      sdstream streams --json
    """
    found = sorted(client.streams(), key=lambda state: -(state.change or 0))
    header = "stream", "kind", "last seen", "state", "anomaly", "change", "own"
    show(found, as_json, header, map(_row, found))


def trend(
    client: "sdstream.Client",
    stream: str,
    since: Since = None,
    until: Until = None,
    points: Annotated[int | None, _POINTS] = None,
    as_csv: AsCsv = False,
    as_json: AsJson = False,
) -> None:
    """Show how a stream's scores and channels have developed. Times are UTC.

    Examples:
      sdstream trend pump-3
      sdstream trend pump-3 --since 2026-01-01 --csv > pump-3.csv
    """
    check_period(since, until)
    points = (MAX_TREND_POINTS if as_csv or as_json else 40) if points is None else points
    found = client.trend(stream, start=since, end=until, points=points)
    header, *rows = tables.trend_rows(found)
    if as_csv:
        print_csv(tables.as_csv([header, *rows]))
    elif found or as_json:
        show(found, as_json, [*map(str, header)], ([*map(_cell, row)] for row in rows))
    else:
        note(f"{stream} has no windows in that period")


def configure(
    client: "sdstream.Client",
    stream: str,
    sensitivity: Annotated[float | None, typer.Option(help="Multiplies its scores.")] = None,
    on_delay: Annotated[int | None, typer.Option(help="Windows that raise an alarm.")] = None,
    off_delay: Annotated[int | None, typer.Option(help="Calm windows that clear one.")] = None,
    description: Annotated[str | None, typer.Option(help="What or where it is.")] = None,
    reset: Annotated[bool, typer.Option("--reset", help="Restore all that is not given.")] = False,
) -> None:
    """Give one stream settings of its own, without a restart.

    Examples:
      sdstream configure pump-4 --sensitivity 0.5 --description "by the door"
    """
    given = zip(STREAM_SETTINGS, (sensitivity, on_delay, off_delay, description), strict=True)
    changes: dict[str, Any] = {name: value for name, value in given if reset or value is not None}
    if not changes:
        raise InputError("give --sensitivity, --on-delay, --off-delay, --description or --reset")
    client.configure(stream, **changes)
    note(f"configured {stream}")


def rename_stream(client: "sdstream.Client", stream: str, to: str) -> None:
    """Give a stream another name of its kind. It keeps its baseline, labels and alarms.

    Examples:
      sdstream rename-stream pump-1 pump-9
    """
    client.rename_stream(stream, to)
    note(f"{stream} is now {to}; its sender must use that name too")


def forget_stream(client: "sdstream.Client", stream: str) -> None:
    """Retire a stream, with its baseline and its settings. Its past alarms remain.

    Examples:
      sdstream forget-stream room-1
    """
    client.forget_stream(stream)
    note(f"forgot {stream}")


def _row(state: StreamState) -> tuple[object, ...]:
    conditions = {
        "silent": state.silent,
        "stopped": state.stopped,
        "muted": state.muted_until,
        "failed sensor": state.failed_channels,
        f"no baseline yet ({state.baseline_progress:.0%})": not state.has_baseline,
    }
    words = ", ".join(word for word, holds in conditions.items() if holds) or "watched"
    scores = ("-" if score is None else f"{score:.2f}" for score in (state.anomaly, state.change))
    own = [f"{name} {value!r}" for name in STREAM_SETTINGS if (value := getattr(state, name))]
    return state.stream, state.kind, when(state.last_seen), words, *scores, ", ".join(own)


def _cell(value: object) -> object:
    return f"{value:.4g}" if isinstance(value, float) else "-" if value is None else value
