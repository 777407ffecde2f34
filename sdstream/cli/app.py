"""The `sdstream` command: its list of subcommands, and how their errors end."""

import io
import os
import sys
from collections.abc import Callable
from typing import Annotated

import typer

from sdstream import __version__
from sdstream.cli import alarms, control, serve
from sdstream.cli.demo import demo
from sdstream.cli.evaluate import evaluate
from sdstream.cli.explain import explain
from sdstream.cli.fit import fit
from sdstream.cli.inspect import inspect
from sdstream.cli.keys import keys
from sdstream.cli.label import label
from sdstream.cli.predict import predict
from sdstream.cli.preview import preview
from sdstream.cli.replay import replay
from sdstream.cli.simulate import simulate
from sdstream.cli.terminal import note
from sdstream.errors import SdstreamError

app = typer.Typer(
    name="sdstream",
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

_COMMANDS: list[Callable[..., None]] = [
    demo,
    simulate,
    preview,
    fit,
    predict,
    explain,
    inspect,
    evaluate,
    serve.serve,
    replay,
    label,
    alarms.alarms,
    alarms.acknowledge,
    alarms.mute,
    alarms.notify,
    control.status,
    control.models,
    control.events,
    control.retrain,
    control.rollback,
    control.pin,
    control.unpin,
    control.rename_class,
    control.drop_class,
    control.reset_baseline,
    control.export_model,
    control.export_windows,
    control.import_model,
    serve.backup,
    serve.restore,
    serve.gateway,
    serve.worker,
    serve.trainer,
    serve.dashboard,
    serve.bridge,
]
for command in _COMMANDS:
    app.command()(command)
app.add_typer(keys, name="keys")


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"sdstream {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Classify sensor time series as they arrive, and keep learning from late labels.

    \b
    Examples:
      sdstream demo
      sdstream evaluate recording.csv --window 100 --label-delay 50
      sdstream serve --state ./state --window 100
    """


def main() -> None:
    """Run a command. A mistake ends with one line and status 1, a closed pipe quietly."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a label that the locale cannot show
    try:
        try:
            app(prog_name="sdstream")
        finally:
            sys.stdout.flush()
    except (BrokenPipeError, SystemExit) as end:
        # typer turns a closed pipe within a command into an exit with status 1.
        if not any(isinstance(cause, BrokenPipeError) for cause in (end, end.__context__)):
            raise
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    except SdstreamError as error:
        note(f"error: {error}")
        sys.exit(1)
    except OSError as error:
        note(f"error: {error.filename}: {error.strerror}" if error.filename else f"error: {error}")
        sys.exit(1)
