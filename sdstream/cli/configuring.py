"""The flags through which commands take settings."""

import functools
import inspect
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

import sdstream
from sdstream.daemon.loading import load_settings
from sdstream.daemon.settings import DECLARED

Command = Callable[..., None]
_CONFIG_VARIABLE = "SDSTREAM_CONFIG"


def flag(kind: Any, metavar: str | None, text: str, *names: str, **options: Any) -> Any:
    """The annotation of a flag that is None unless it is given."""
    return Annotated[kind | None, typer.Option(*names, metavar=metavar, help=text, **options)]


def file_option(text: str, *names: str) -> Any:
    return typer.Option(*names, metavar="FILE", help=text)


def _help(name: str, says_allowed: bool = False) -> str:
    """A setting's description, with its default."""
    declared = DECLARED[name]
    text = declared.description
    if says_allowed or declared.check.choices:
        text += f" Allowed: {declared.check.allowed}."
    default = declared.unset if declared.default is None else declared.default
    if default is None or default is False:
        return text
    return f"{text} [default: {', '.join(default) if isinstance(default, tuple) else default}]"


def _setting_flag(name: str, kind: Any, metavar: str | None = None, *names: str) -> Any:
    repeats = " May be repeated." if kind == list[str] else ""
    return flag(kind, metavar, _help(name) + repeats, *names)


_SET = typer.Option("--set", metavar="KEY=VALUE", help="Any setting. May be repeated.")
_SOURCES = typer.Argument(metavar="[SOURCE]...", help=_help("bridge", says_allowed=True))
Overrides = Annotated[list[str] | None, _SET]
Connect = Annotated[str | None, typer.Option(metavar="ADDRESS", help=_help("connect"))]
KeyFile = Annotated[Path | None, typer.Option("--key", help=_help("key"))]
KindName = Annotated[str | None, typer.Option(help="The kind of machine, if there are several.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]
AsCsv = Annotated[bool, typer.Option("--csv", help="Print CSV, with times in UTC.")]
Http = Annotated[str | None, typer.Option(metavar="HOST:PORT", help=_help("http"))]

_SETTING_FLAGS = {
    "state": _setting_flag("state", Path, "DIR"),
    "bind": _setting_flag("bind", str, "ADDRESS"),
    "publish": _setting_flag("publish", str, "ADDRESS"),
    "connect": Connect,
    "http": Http,
    "workers": _setting_flag("workers", int),
    "method": _setting_flag("method", str),
    "seed": _setting_flag("seed", int),
    "model": _setting_flag("model", Path, "FILE"),
    "window": _setting_flag("window", int),
    "hop": _setting_flag("hop", int),
    "rate": _setting_flag("rate", str, "R"),
    "normal": _setting_flag("normal", list[str], "NAME"),
    "bridge": Annotated[list[str] | None, _SOURCES],
    "bridge_topics": _setting_flag("bridge_topics", list[str], "TOPIC", "--topic"),
    "bridge_prefix": _setting_flag("bridge_prefix", str, "TOPIC", "--prefix"),
    "key": KeyFile,
    "keys": _setting_flag("keys", Path, "DIR"),
    "insecure": _setting_flag("insecure", bool, None, "--insecure"),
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


def open_client(connect: str | None, key: Path | None, timeout: float = 5.0) -> "sdstream.Client":
    from sdstream.wire.client import Client

    config = os.environ.get(_CONFIG_VARIABLE)
    settings = load_settings(Path(config) if config else None, connect=connect, key=key)
    return Client(settings.gateway_address, key=settings.key, timeout=timeout)


def with_client(command: Command) -> Command:
    """Offer --connect and --key in place of a command's `client`, if it has one."""
    if "client" not in inspect.signature(command).parameters:
        return command

    @functools.wraps(command)
    def run(client: "sdstream.Client", **arguments: Any) -> None:
        with client:
            command(client=client, **arguments)

    return with_flags("client", open_client, {"connect": Connect, "key": KeyFile})(run)
