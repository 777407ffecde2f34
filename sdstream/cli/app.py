"""The `sdstream` command: its list of subcommands, and how their errors end."""

import gc
import io
import os
import sys
from collections import defaultdict
from inspect import getdoc, getmodule, isfunction
from types import ModuleType
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from sdstream import __version__
from sdstream.cli.configuring import Command, with_client
from sdstream.cli.live import alarms, control, demo, keys, label, replay, serve, streams
from sdstream.cli.offline import evaluate, explain, fit, inspect, predict, preview, simulate
from sdstream.cli.terminal import note
from sdstream.errors import SdstreamError


def _commands(*modules: ModuleType) -> list[Command]:
    """Their public functions, in the order in which they are written."""
    found = ((module, each) for module in modules for each in vars(module).values())
    own = (each for module, each in found if isfunction(each) and getmodule(each) is module)
    return [each for each in own if not each.__name__.startswith("_")]


_UPKEEP = [control.status, control.events, serve.backup, serve.restore]
_SENDING = [*_commands(replay), label.label]
_GROUPS: dict[str, list[Any]] = {
    "Try it": _commands(demo, simulate),
    "Work on files": _commands(preview, evaluate, fit, predict, explain, inspect),
    "Run the daemon, and send it data": [serve.serve, serve.bridge, *_SENDING],
    "Alarms": _commands(alarms),
    "Streams": _commands(streams),
    "Models": [each for each in _commands(control) if each not in _UPKEEP],
    "Run one part alone": [serve.gateway, serve.worker, serve.trainer, serve.dashboard],
    "Look after the daemon": _UPKEEP,
}


class _GroupedHelp(TyperGroup):
    """Lists the commands by purpose. typer does that only in its boxed help."""

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        rows: dict[str | None, list[tuple[str, str]]] = defaultdict(list)
        width = max(map(len, self.commands))
        for name, command in self.commands.items():
            summary = command.get_short_help_str(2 * formatter.width)
            rows[getattr(command, "rich_help_panel", None)].append((name.ljust(width), summary))
        for title, own in rows.items():
            with formatter.section(title):
                formatter.write_dl(own)


app = typer.Typer(
    name="sdstream",
    cls=_GroupedHelp,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for title, commands in _GROUPS.items():
    for command in commands:
        # After a line that holds only \b, typer keeps a paragraph's lines as they are.
        text = (getdoc(command) or "").replace("\n\nExamples:", "\n\n\b\nExamples:")
        app.command(help=text, rich_help_panel=title)(with_client(command))
app.add_typer(keys.keys, name="keys", rich_help_panel="Look after the daemon")


def _show(wanted: bool) -> None:
    if wanted:
        print(f"sdstream {__version__}")
        raise typer.Exit


_VERSION = typer.Option("--version", callback=_show, is_eager=True, help="Show the version.")


@app.callback()
def _root(version: Annotated[bool, _VERSION] = False) -> None:
    """Watch sensors, raise an alarm when a machine goes wrong, and learn the names of its faults.

    \b
    Examples:
      sdstream demo
      sdstream evaluate recording.csv --window 100 --labels none
      sdstream serve --state ./state --window 100
    """


# Allocations between two collections. At Python's 700, they take a quarter of a start.
_IMPORTING_THRESHOLD = 50_000


def main() -> None:
    """Run a command. A mistake ends with one line and status 1, a closed pipe quietly."""
    gc.set_threshold(_IMPORTING_THRESHOLD)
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
