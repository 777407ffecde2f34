"""The commands that look at and steer a running daemon."""

from pathlib import Path
from typing import Annotated

import typer
from msgspec.structs import asdict

import sdstream
from sdstream.cli.configuring import AsJson, KindName
from sdstream.cli.live.label import NewClass, question
from sdstream.cli.terminal import note, show, when
from sdstream.files import replacing
from sdstream.text import figure
from sdstream.wire.replies import Status
from sdstream.wire.reports import VersionReport

Output = Annotated[Path, typer.Option("--output", "-o", help="The file to write.")]
_Latest = Annotated[int, typer.Option(help="How many of the latest.")]
_Version = Annotated[int | None, typer.Argument(help="[default: the serving one]")]


def status(client: "sdstream.Client", kind: KindName = None, as_json: AsJson = False) -> None:
    """Show how a running daemon is doing, and the model of each kind of machine.

    Examples:
      sdstream status --connect tcp://127.0.0.1:5555
    """
    now = client.status(kind=kind)
    kinds = [now] if kind else [now, *(client.status(kind=name) for name in now.kinds[1:])]
    rows = {
        "state": "ready" if now.ready else f"waiting for {now.waiting_for}",
        "alarms": f"{now.open_alarms:,} open, {now.unacknowledged_alarms:,} unacknowledged",
        "workers": now.workers,
        "streams": f"{now.streams:,} ({now.silent_streams:,} silent, "
        f"{now.changed_streams:,} with changed inputs)",
        "windows": f"{now.windows:,} in the {now.uptime:,.0f} s since the start",
        "journal": f"{now.last:,} records, {now.journal_bytes / 1e6:,.1f} MB",
        "publishing at": now.publish,
    }
    show(now, as_json, None, [*rows.items(), *(row for own in kinds for row in _rows_of_kind(own))])


def _rows_of_kind(now: Status) -> list[tuple[str, object]]:
    learner = now.learner
    version = f"version {now.model}, revision {now.revision}{', pinned' if learner.pinned else ''}"
    rows = {
        "model": "none yet" if now.model is None else version,
        "trainer": learner.activity if now.trainer else "away",
        "labels": f"{learner.labels:,}",
        "classes": ", ".join(map(str, now.classes)) or "none yet",
        "accuracy": f"{figure(learner.rolling.accuracy)} rolling, "
        f"{figure(learner.cumulative.accuracy)} in all",
        "drifts": learner.drifts,
        "discoveries": learner.discoveries,
    }
    return [("", ""), ("kind", now.kind), *rows.items()] if now.kind_streams else [*rows.items()]


def models(client: "sdstream.Client", kind: KindName = None, as_json: AsJson = False) -> None:
    """List the versions, each with its cause, gate figures and live accuracy.

    Examples:
      sdstream models --json
    """
    versions = client.models(kind=kind)
    header = ["version", "state", "created", "gate: new / serving", "live accuracy", "cause"]
    show(versions, as_json, header, map(_row_of_version, versions))


def _row_of_version(v: VersionReport) -> tuple[object, ...]:
    gate = f"{v.gate.accuracy:.3f} / {v.gate.serving_accuracy:.3f}" if v.gate else "-"
    live = f"{figure(v.live.accuracy)} of {v.live.count:,}"
    return v.version, v.state, when(v.created), gate, live, v.cause


def events(client: "sdstream.Client", limit: _Latest = 20, as_json: AsJson = False) -> None:
    """List what the daemon noticed and decided, and why.

    Examples:
      sdstream events --limit 100
    """
    latest = client.events(limit)
    rows = [(event.seq, when(event.time), event.kind, event.reason) for event in latest]
    show(latest, as_json, ["seq", "time", "kind", "reason"], rows)


def metrics(client: "sdstream.Client", kind: KindName = None, as_json: AsJson = False) -> None:
    """Show river's metrics of the served answers, with those that the setting `metrics` names.

    Examples:
      sdstream metrics --json
    """
    now = client.metrics(kind=kind)
    total, rolling = (asdict(s) | s.metrics for s in (now.learner.cumulative, now.learner.rolling))
    names = [name for name in total if name not in ("count", "metrics")]
    rows = [(name, figure(total[name]), figure(rolling[name])) for name in names]
    rows.append(("labels", f"{total['count']:,}", f"{rolling['count']:,}"))
    show(now, as_json, ["metric", "cumulative", "rolling"], rows)


def retrain(client: "sdstream.Client", kind: KindName = None) -> None:
    """Discover new shapelets now. The new version must pass the gate.

    Examples:
      sdstream retrain
    """
    client.retrain(kind=kind)
    note("a discovery has started; sdstream events shows how it ends")


def rollback(client: "sdstream.Client", version: int, kind: KindName = None) -> None:
    """Serve a stored version again, and pin it.

    Examples:
      sdstream rollback 7
    """
    client.rollback(version, kind=kind)
    note(f"version {version} serves and is pinned; sdstream unpin lets it learn again")


def pin(client: "sdstream.Client", kind: KindName = None) -> None:
    """Keep the serving model exactly as it is.

    Examples:
      sdstream pin
    """
    client.pin(kind=kind)
    note("the model is pinned")


def unpin(client: "sdstream.Client", kind: KindName = None) -> None:
    """Let the serving model learn, and be replaced, again.

    Examples:
      sdstream unpin
    """
    client.unpin(kind=kind)
    note("the model learns again")


def rename_class(
    client: "sdstream.Client",
    label: str,
    to: str,
    kind: KindName = None,
    new_class: NewClass = False,
) -> None:
    """Rename a class, or merge it into another.

    Examples:
      sdstream rename-class cavitaton cavitation
    """
    if not new_class:
        question(client.status(kind=kind), [to], renamed=label)
    client.rename_class(label, to, kind=kind)
    note(f"{label} is now {to}")


def drop_class(client: "sdstream.Client", label: str, kind: KindName = None) -> None:
    """Forget a class, and withdraw every label of it.

    Examples:
      sdstream drop-class test
    """
    client.drop_class(label, kind=kind)
    note(f"dropped {label}")


def export_model(
    client: "sdstream.Client", output: Output, version: _Version = None, kind: KindName = None
) -> None:
    """Save a version, with its last head, as a model file.

    Examples:
      sdstream export-model -o pumps.arrow
    """
    _write(output, client.export_model(version, kind=kind))


def export_windows(client: "sdstream.Client", output: Output, kind: KindName = None) -> None:
    """Save the trainer's labelled windows as Parquet.

    Examples:
      sdstream export-windows -o labelled.parquet
      sdstream fit labelled.parquet -o pumps.arrow
    """
    _write(output, client.export_windows(kind=kind))


def import_model(client: "sdstream.Client", model: Path, kind: KindName = None) -> None:
    """Put a model that was trained elsewhere into service.

    Examples:
      sdstream import-model pumps.arrow
    """
    version = client.import_model(model, kind=kind)
    if version is None:
        note(f"{model} has no classes, so it serves the baselines")
    else:
        note(f"{model} serves as version {version}")


def _write(path: Path, data: bytes) -> None:
    with replacing(path) as file:
        file.write(data)
    note(f"wrote {path}")
