"""The flags through which commands take settings."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from sdstream.daemon.settings import Settings
    from sdstream.wire.client import Client

ConfigFile = Annotated[
    Path | None,
    typer.Option("--config", envvar="SDSTREAM_CONFIG", help="A TOML file of settings."),
]
Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Any setting. May be repeated."),
]
Connect = Annotated[
    str | None,
    typer.Option(
        "--connect", metavar="ADDRESS", help="The gateway. [default: tcp://127.0.0.1:5555]"
    ),
]
KeyFile = Annotated[
    Path | None, typer.Option("--key", help="A file from `sdstream keys new`, if keys are on.")
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Http = Annotated[
    str | None,
    typer.Option(metavar="HOST:PORT", help="Where the page is served. [default: 127.0.0.1:8080]"),
]


def load_settings(
    config: Path | None = None, overrides: Sequence[str] | None = None, **flags: Any
) -> "Settings":
    from sdstream.daemon import settings

    return settings.load_settings(config, overrides or (), **flags)


def open_client(connect: str | None, key: Path | None, timeout: float = 5.0) -> "Client":
    from sdstream.wire.client import Client

    settings = load_settings(connect=connect, key=key)
    return Client(settings.gateway_address, key=settings.key, timeout=timeout)
