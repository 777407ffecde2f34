"""The commands that look at and steer a running daemon."""

from pathlib import Path
from typing import Annotated

import typer

from sdstream.cli.configuring import AsJson, Connect, KeyFile, open_client
from sdstream.cli.live.label import NewClass, question
from sdstream.cli.terminal import note, print_json, print_table, when
from sdstream.files import replacing

Output = Annotated[Path, typer.Option("--output", "-o", help="The file to write.")]


def status(connect: Connect = None, key: KeyFile = None, as_json: AsJson = False) -> None:
    """Show how a running daemon is doing.

    \b
    Examples:
      sdstream status --connect tcp://127.0.0.1:5555
    """
    with open_client(connect, key) as client:
        now = client.status()
    if as_json:
        print_json(now)
        return
    learner = now.learner
    pinned = ", pinned" if learner.pinned else ""
    rows = {
        "state": "ready" if now.ready else f"waiting for {now.waiting_for}",
        "alarms": f"{now.open_alarms:,} open, {now.unacknowledged_alarms:,} unacknowledged",
        "model": "none yet"
        if now.model is None
        else f"version {now.model}, revision {now.revision}{pinned}",
        "trainer": learner.activity if now.trainer else "away",
        "workers": now.workers,
        "streams": f"{now.streams:,} ({now.silent_streams:,} silent, "
        f"{now.changed_streams:,} with changed inputs)",
        "windows": f"{now.windows:,} in the {now.uptime:,.0f} s since the start",
        "labels": f"{learner.labels:,}",
        "classes": ", ".join(map(str, now.classes)) or "none yet",
        "accuracy": f"{_share(learner.rolling.accuracy)} rolling, "
        f"{_share(learner.cumulative.accuracy)} in all",
        "drifts": learner.drifts,
        "discoveries": learner.discoveries,
        "journal": f"{now.last:,} records, {now.journal_bytes / 1e6:,.1f} MB",
        "publishing at": now.publish,
    }
    print_table(None, rows.items())


def models(connect: Connect = None, key: KeyFile = None, as_json: AsJson = False) -> None:
    """List the versions, each with its cause, gate figures and live accuracy.

    \b
    Examples:
      sdstream models --json
    """
    with open_client(connect, key) as client:
        versions = client.models()
    if as_json:
        print_json(versions)
        return
    print_table(
        ["version", "state", "created", "gate: new / serving", "live accuracy", "cause"],
        [
            (
                v.version,
                v.state,
                when(v.created),
                f"{v.gate.accuracy:.3f} / {v.gate.serving_accuracy:.3f}" if v.gate else "-",
                f"{_share(v.live.accuracy)} of {v.live.count:,}",
                v.cause,
            )
            for v in versions
        ],
    )


def events(
    limit: Annotated[int, typer.Option(help="How many of the latest.")] = 20,
    connect: Connect = None,
    key: KeyFile = None,
    as_json: AsJson = False,
) -> None:
    """List what the daemon noticed and decided, and why.

    \b
    Examples:
      sdstream events --limit 100
    """
    with open_client(connect, key) as client:
        latest = client.events(limit)
    if as_json:
        print_json(latest)
    else:
        rows = [(event.seq, when(event.time), event.kind, event.reason) for event in latest]
        print_table(["seq", "time", "kind", "reason"], rows)


def retrain(connect: Connect = None, key: KeyFile = None) -> None:
    """Discover new shapelets now. The new version must pass the gate.

    \b
    Examples:
      sdstream retrain
    """
    with open_client(connect, key) as client:
        client.retrain()
    note("a discovery has started; sdstream events shows how it ends")


def rollback(version: int, connect: Connect = None, key: KeyFile = None) -> None:
    """Serve a stored version again, and pin it.

    \b
    Examples:
      sdstream rollback 7
    """
    with open_client(connect, key) as client:
        client.rollback(version)
    note(f"version {version} serves and is pinned; sdstream unpin lets it learn again")


def pin(connect: Connect = None, key: KeyFile = None) -> None:
    """Keep the serving model exactly as it is.

    \b
    Examples:
      sdstream pin
    """
    with open_client(connect, key) as client:
        client.pin()
    note("the model is pinned")


def unpin(connect: Connect = None, key: KeyFile = None) -> None:
    """Let the serving model learn, and be replaced, again.

    \b
    Examples:
      sdstream unpin
    """
    with open_client(connect, key) as client:
        client.unpin()
    note("the model learns again")


def rename_class(
    label: str, to: str, connect: Connect = None, key: KeyFile = None, new_class: NewClass = False
) -> None:
    """Rename a class, or merge it into another.

    \b
    Examples:
      sdstream rename-class cavitaton cavitation
    """
    with open_client(connect, key) as client:
        if not new_class:
            question(client, [to], renamed=label)
        client.rename_class(label, to)
    note(f"{label} is now {to}")


def drop_class(label: str, connect: Connect = None, key: KeyFile = None) -> None:
    """Forget a class, and withdraw every label of it.

    \b
    Examples:
      sdstream drop-class test
    """
    with open_client(connect, key) as client:
        client.drop_class(label)
    note(f"dropped {label}")


def reset_baseline(stream: str, connect: Connect = None, key: KeyFile = None) -> None:
    """Forget what is usual for a stream, as after a repair, and learn it afresh.

    \b
    Examples:
      sdstream reset-baseline pump-3
    """
    with open_client(connect, key) as client:
        client.reset_baseline(stream)
    note(f"the next windows of {stream} become its baseline")


def export_model(
    output: Output,
    version: Annotated[int | None, typer.Argument(help="[default: the serving one]")] = None,
    connect: Connect = None,
    key: KeyFile = None,
) -> None:
    """Save a version, with its last head, as a model file.

    \b
    Examples:
      sdstream export-model -o pumps.arrow
    """
    with open_client(connect, key) as client:
        _write(output, client.export_model(version))


def export_windows(output: Output, connect: Connect = None, key: KeyFile = None) -> None:
    """Save the trainer's labelled windows as Parquet.

    \b
    Examples:
      sdstream export-windows -o labelled.parquet
      sdstream fit labelled.parquet -o pumps.arrow
    """
    with open_client(connect, key) as client:
        _write(output, client.export_windows())


def import_model(model: Path, connect: Connect = None, key: KeyFile = None) -> None:
    """Put a model that was trained elsewhere into service.

    \b
    Examples:
      sdstream import-model pumps.arrow
    """
    with open_client(connect, key) as client:
        version = client.import_model(model)
    role = (
        "has no classes, so it serves the baselines"
        if version is None
        else f"serves as version {version}"
    )
    note(f"{model} {role}")


def _write(path: Path, data: bytes) -> None:
    with replacing(path) as file:
        file.write(data)
    note(f"wrote {path}")


def _share(value: float | None) -> str:
    return "-" if value is None else f"{value:.3f}"
