"""The commands that list a daemon's streams, and change one."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from sdstream.cli.configuring import AsJson
from sdstream.cli.terminal import note, show, when
from sdstream.errors import InputError

if TYPE_CHECKING:
    from sdstream.wire.client import Client
    from sdstream.wire.replies import StreamState

_OWN = ("sensitivity", "on_delay", "off_delay", "description")


def streams(client: "Client", as_json: AsJson = False) -> None:
    """List the streams, each with its kind, its state and its own settings.

    Examples:
      sdstream streams --json
    """
    found = client.streams()
    show(
        found, as_json, ["stream", "kind", "last seen", "state", "anomaly", "own"], map(_row, found)
    )


def configure(
    client: "Client",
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
    given = zip(_OWN, (sensitivity, on_delay, off_delay, description), strict=True)
    changes: dict[str, Any] = {name: value for name, value in given if reset or value is not None}
    if not changes:
        raise InputError("give --sensitivity, --on-delay, --off-delay, --description or --reset")
    client.configure(stream, **changes)
    note(f"configured {stream}")


def reset_baseline(client: "Client", stream: str) -> None:
    """Forget what is usual for a stream, as after a repair, and learn it afresh.

    Examples:
      sdstream reset-baseline pump-3
    """
    client.reset_baseline(stream)
    note(f"the next windows of {stream} become its baseline")


def rename_stream(client: "Client", stream: str, to: str) -> None:
    """Give a stream another name of its kind. It keeps its baseline, labels and alarms.

    Examples:
      sdstream rename-stream pump-1 pump-9
    """
    client.rename_stream(stream, to)
    note(f"{stream} is now {to}; its sender must use that name too")


def forget_stream(client: "Client", stream: str) -> None:
    """Retire a stream, with its baseline and its settings. Its past alarms remain.

    Examples:
      sdstream forget-stream room-1
    """
    client.forget_stream(stream)
    note(f"forgot {stream}")


def _row(state: "StreamState") -> tuple[object, ...]:
    conditions = {
        "silent": state.silent,
        "stopped": state.stopped,
        "muted": state.muted_until,
        "failed sensor": state.failed_channels,
        "no baseline yet": not state.has_baseline,
    }
    words = ", ".join(word for word, holds in conditions.items() if holds) or "watched"
    anomaly = "-" if state.anomaly is None else f"{state.anomaly:.2f}"
    own = [f"{name} {value!r}" for name in _OWN if (value := getattr(state, name))]
    return state.stream, state.kind, when(state.last_seen), words, anomaly, ", ".join(own)
