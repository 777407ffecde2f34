"""The commands that run the daemon, whole or a part at a time."""

import os
from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from sdstream.cli.configuring import ConfigFile, Connect, Http, KeyFile, Overrides, load_settings

State = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="Where journal and models live. [default: sdstream-state]"),
]
Bind = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="Where requests arrive. [default: tcp://127.0.0.1:5555]"),
]
Publish = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="Where records go out. [default: a free port]"),
]
Method = Annotated[str | None, typer.Option(help="multiscale or classic. [default: multiscale]")]
ModelFile = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Serve this at once, if the state folder has no model yet."),
]
Window = Annotated[int | None, typer.Option(help="Samples in a window that the gateway cuts.")]
Hop = Annotated[int | None, typer.Option(help="Samples between windows. [default: the window]")]
Keys = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Admit only the keys of this folder.")
]
Insecure = Annotated[
    bool, typer.Option("--insecure", help="Bind beyond loopback without keys: anyone may connect.")
]


def serve(
    state: State = None,
    bind: Bind = None,
    publish: Publish = None,
    http: Http = None,
    workers: Annotated[
        int | None, typer.Option(help="Workers on this machine. [default: 1]")
    ] = None,
    method: Method = None,
    model: ModelFile = None,
    window: Window = None,
    hop: Hop = None,
    keys: Keys = None,
    insecure: Insecure = False,
    config: ConfigFile = None,
    overrides: Overrides = None,
) -> None:
    """Run the daemon: gateway, workers, trainer and dashboard.

    \b
    Examples:
      sdstream serve --state ./pumps --window 128
      sdstream serve --model pumps.arrow --workers 4 --set detector=fhddm
    """
    from sdstream.daemon.process import Process
    from sdstream.daemon.supervisor import StartError, Supervisor

    settings = load_settings(
        config,
        overrides,
        state=state,
        bind=bind,
        publish=publish,
        http=http,
        workers=workers,
        method=method,
        model=model,
        window=window,
        hop=hop,
        keys=keys,
        insecure=insecure or None,
    )
    process = Process("supervisor", settings.log_format)
    with closing(Supervisor(settings)) as supervisor:
        try:
            while process.running():
                supervisor.tend(0.05)
        except StartError:
            raise typer.Exit(1) from None


def gateway(
    state: State = None,
    bind: Bind = None,
    publish: Publish = None,
    window: Window = None,
    hop: Hop = None,
    keys: Keys = None,
    insecure: Insecure = False,
    config: ConfigFile = None,
    overrides: Overrides = None,
) -> None:
    """Run the gateway alone: the one address, and the journal.

    \b
    Examples:
      sdstream gateway --state ./pumps --bind tcp://0.0.0.0:5555 --keys ./keys
    """
    from sdstream.daemon.gateway import run
    from sdstream.daemon.process import Process

    settings = load_settings(
        config,
        overrides,
        state=state,
        bind=bind,
        publish=publish,
        window=window,
        hop=hop,
        keys=keys,
        insecure=insecure or None,
    )
    run(settings, Process("gateway", settings.log_format))


def worker(
    connect: Connect = None,
    key: KeyFile = None,
    config: ConfigFile = None,
    overrides: Overrides = None,
) -> None:
    """Run one worker, on any machine that reaches the gateway.

    \b
    Examples:
      sdstream worker --connect tcp://gateway.example:5555 --key worker.key
    """
    from sdstream.daemon.process import Process

    settings = load_settings(config, overrides, connect=connect, key=key)
    process = Process("worker", settings.log_format)
    from sdstream.daemon.worker import run

    run(settings, process)


def trainer(
    state: State = None,
    connect: Connect = None,
    key: KeyFile = None,
    method: Method = None,
    model: ModelFile = None,
    window: Window = None,
    hop: Hop = None,
    config: ConfigFile = None,
    overrides: Overrides = None,
) -> None:
    """Run the trainer alone, on any machine that reaches the gateway.

    \b
    Examples:
      sdstream trainer --state ./models --connect tcp://gateway.example:5555 --key trainer.key
    """
    from sdstream.daemon.process import Process

    settings = load_settings(
        config,
        overrides,
        state=state,
        connect=connect,
        key=key,
        method=method,
        model=model,
        window=window,
        hop=hop,
    )
    process = Process("trainer", settings.log_format)
    from sdstream.daemon.trainer import run

    run(settings, process)
    os._exit(0)  # without waiting for a discovery, which the next start takes up again


def backup(
    state: Annotated[Path, typer.Argument(help="The state folder. Its daemon may be running.")],
    target: Annotated[Path, typer.Argument(help="A new folder for the copy.")],
) -> None:
    """Copy a state folder consistently. To restore, serve the copy.

    \b
    Examples:
      sdstream backup ./pumps ./pumps-monday
      sdstream serve --state ./pumps-monday
    """
    from sdstream.cli.terminal import note
    from sdstream.daemon.backup import back_up

    back_up(state, target)
    note(f"copied {state} to {target}")
