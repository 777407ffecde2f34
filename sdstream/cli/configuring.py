"""The flags through which commands take settings."""

import functools
import inspect
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from sdstream.daemon.settings import Settings
    from sdstream.wire.client import Client

Command = Callable[..., None]
_CONFIG_VARIABLE = "SDSTREAM_CONFIG"


def flag(kind: Any, metavar: str | None, text: str, *names: str, **options: Any) -> Any:
    """The annotation of a flag that is None unless it is given."""
    return Annotated[kind | None, typer.Option(*names, metavar=metavar, help=text, **options)]


Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Any setting. May be repeated."),
]
Connect = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="The gateway. [default: tcp://127.0.0.1:5555]")
]
KeyFile = Annotated[
    Path | None, typer.Option("--key", help="A file from `sdstream keys new`, if keys are on.")
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Http = Annotated[
    str | None,
    typer.Option(metavar="HOST:PORT", help="Where the page is served. [default: 127.0.0.1:8080]"),
]

_SETTING_FLAGS = {
    "state": flag(Path, "DIR", "Where journal and models live. [default: sdstream-state]"),
    "bind": flag(str, "ADDRESS", "Where requests arrive. [default: tcp://127.0.0.1:5555]"),
    "publish": flag(str, "ADDRESS", "Where records go out. [default: a free port]"),
    "connect": Connect,
    "http": Http,
    "workers": flag(int, None, "Workers on this machine. [default: 1]"),
    "method": flag(str, None, "multiscale or classic. [default: multiscale]"),
    "seed": flag(int, None, "The same seed repeats a run."),
    "model": flag(Path, "FILE", "Serve this at once, if the state folder has no model yet."),
    "window": flag(int, None, "Samples in a window that the gateway cuts."),
    "hop": flag(int, None, "Samples between windows. [default: the window]"),
    "rate": flag(float, None, "Samples a second, to which readings and samples are brought."),
    "normal": flag(
        list[str], "NAME", "A label that is no fault. May be repeated. [default: normal]"
    ),
    "bridge": Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[SOURCE]...",
            help="mqtt://, mqtts://, sub+tcp://, sub+ipc://, pull+tcp:// or pull+ipc://.",
        ),
    ],
    "bridge_topics": flag(
        list[str], "TOPIC", "Read this, with {stream} and {channel} as levels.", "--topic"
    ),
    "bridge_prefix": flag(str, "TOPIC", "Publish alarms and states under this.", "--prefix"),
    "key": KeyFile,
    "keys": flag(Path, "DIR", "Admit only the keys of this folder."),
    "insecure": flag(
        bool, None, "Bind beyond loopback without keys: anyone may connect.", "--insecure"
    ),
    "config": flag(Path, None, "A TOML file of settings.", envvar=_CONFIG_VARIABLE),
    "overrides": Overrides,
}


def with_flags(
    parameter: str, build: Callable[..., object], flags: Mapping[str, Any]
) -> Callable[[Command], Command]:
    """Offer `flags` in place of a command's `parameter`, which then gets `build(**flags)`."""

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def run(**arguments: Any) -> None:
            built = build(**{name: arguments.pop(name, None) for name in flags})
            command(**arguments, **{parameter: built})

        keyword = inspect.Parameter.KEYWORD_ONLY
        own = inspect.signature(command).parameters.values()
        parameters = [each.replace(kind=keyword) for each in own if each.name != parameter] + [
            inspect.Parameter(name, keyword, default=None, annotation=annotation)
            for name, annotation in flags.items()
        ]
        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {each.name: each.annotation for each in parameters}
        return run

    return decorate


def takes_settings(names: str) -> Callable[[Command], Command]:
    """Make a command's `settings` from the flags of these names, --config and --set."""
    flags = {name: _SETTING_FLAGS[name] for name in [*names.split(), "config", "overrides"]}
    return with_flags("settings", load_settings, flags)


def load_settings(
    config: Path | None = None, overrides: Sequence[str] | None = None, **flags: Any
) -> "Settings":
    from sdstream.daemon import settings

    return settings.load_settings(config, overrides or (), **flags)


def open_client(connect: str | None, key: Path | None, timeout: float = 5.0) -> "Client":
    from sdstream.wire.client import Client

    config = os.environ.get(_CONFIG_VARIABLE)
    settings = load_settings(Path(config) if config else None, connect=connect, key=key)
    return Client(settings.gateway_address, key=settings.key, timeout=timeout)
