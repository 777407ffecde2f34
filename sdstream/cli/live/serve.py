"""The commands that run the daemon, whole or a part at a time, and that back up and restore it."""

import os
from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from sdstream.cli.configuring import takes_settings
from sdstream.cli.terminal import note
from sdstream.daemon import backup as backups
from sdstream.daemon.process import Process
from sdstream.daemon.settings import Settings


@takes_settings("state bind publish http workers method model window hop rate keys insecure")
def serve(settings: Settings) -> None:
    """Run the daemon: gateway, workers, trainer and dashboard.

    Examples:
      sdstream serve --state ./pumps --window 128
      sdstream serve --model pumps.arrow --workers 4 --set detector=fhddm
    """
    from sdstream.daemon.supervisor import StartError, Supervisor

    process = Process("supervisor", settings.log_format)
    with closing(Supervisor(settings)) as supervisor:
        try:
            while process.running():
                supervisor.tend(0.05)
        except StartError:
            raise typer.Exit(1) from None


@takes_settings("state bind publish window hop rate keys insecure")
def gateway(settings: Settings) -> None:
    """Run the gateway alone: the one address, and the journal.

    Examples:
      sdstream gateway --state ./pumps --bind tcp://0.0.0.0:5555 --keys ./keys
    """
    from sdstream.daemon.gateway.server import run

    run(settings, Process("gateway", settings.log_format))


@takes_settings("connect key")
def worker(settings: Settings) -> None:
    """Run one worker, on any machine that reaches the gateway.

    Examples:
      sdstream worker --connect tcp://gateway.example:5555 --key worker.key
    """
    process = Process("worker", settings.log_format)
    from sdstream.daemon.worker import run

    run(settings, process)


@takes_settings("state connect key method model window hop")
def trainer(settings: Settings) -> None:
    """Run the trainer alone, on any machine that reaches the gateway.

    Examples:
      sdstream trainer --state ./models --connect tcp://gateway.example:5555 --key trainer.key
    """
    process = Process("trainer", settings.log_format)
    from sdstream.daemon.trainer.trainers import run

    run(settings, process)
    os._exit(0)  # without waiting for a discovery, which the next start takes up again


@takes_settings("connect http key")
def dashboard(settings: Settings) -> None:
    """Serve the page and the Prometheus metrics of a running gateway.

    Any address but loopback needs a token in SDSTREAM_HTTP_TOKEN.

    Examples:
      sdstream dashboard --connect tcp://127.0.0.1:5555 --http 127.0.0.1:8081
      sdstream dashboard --connect tcp://10.0.0.5:5555 --key keys/dashboard.key
    """
    from sdstream.dashboard.server import run_dashboard

    run_dashboard(settings)


@takes_settings("bridge bridge_topics bridge_prefix connect key insecure")
def bridge(settings: Settings) -> None:
    """Feed a running gateway from MQTT or NATS, or from ZeroMQ senders that take no reply.

    Put a source that has a password in SDSTREAM_BRIDGE, where other users cannot see it.

    Examples:
      sdstream bridge mqtt://127.0.0.1:1883 --topic 'plant/{stream}/{channel}'
      sdstream bridge pull+tcp://127.0.0.1:5560 --connect tcp://127.0.0.1:5555
    """
    from sdstream.bridge.service import run_bridge

    run_bridge(settings)


def backup(
    state: Annotated[Path, typer.Argument(help="The state folder. Its daemon may be running.")],
    target: Annotated[Path, typer.Argument(help="A new folder for the copy.")],
) -> None:
    """Copy a state folder consistently. The copy is a state folder too.

    Examples:
      sdstream backup ./pumps ./pumps-monday
      sdstream serve --state ./pumps-monday
    """
    backups.back_up(state, target)
    note(f"copied {state} to {target}")


def restore(
    backup: Annotated[Path, typer.Argument(help="A folder that `sdstream backup` made.")],
    state: Annotated[Path, typer.Argument(help="The state folder. Stop its daemon first.")],
) -> None:
    """Put a backup in the place of a state folder's files, which are kept beside it.

    Examples:
      sdstream restore ./pumps-monday ./pumps
    """
    aside = backups.restore(backup, state)
    earlier = f"; its earlier files are in {aside}" if aside else ""
    note(f"restored {state} from {backup}{earlier}")
