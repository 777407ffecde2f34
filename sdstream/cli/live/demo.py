"""`sdstream demo`: the real daemon on a simulated fleet."""

import logging
import os
import tempfile
from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from sdstream.cli.configuring import Http, Overrides
from sdstream.daemon.loading import ENVIRONMENT_PREFIX, load_settings
from sdstream.errors import SdstreamError

# Variables that are meant for a real daemon must not bring the simulation to it, or to its people.
_IGNORED_VARIABLES = ("NOTIFY", "WEBHOOKS", "BRIDGE", "CONNECT", "PUBLISH", "KEYS", "KEY")
_END = "End after so much of the stream. [default: Ctrl-C]"
_Duration = Annotated[float | None, typer.Option(metavar="SECONDS", min=0, help=_END)]


def demo(duration: _Duration = None, http: Http = None, overrides: Overrides = None) -> None:
    """Watch a week of simulated pumps in a minute: an alarm, a verdict, a drift and a recovery.

    Examples:
      sdstream demo
      sdstream demo --duration 30 --set method=classic
    """
    from sdstream.cli.live import demo_week
    from sdstream.daemon.process import Process
    from sdstream.daemon.supervisor import StartError, Supervisor
    from sdstream.wire.sockets import free_port

    for variable in _IGNORED_VARIABLES:
        os.environ.pop(ENVIRONMENT_PREFIX + variable, None)
    with tempfile.TemporaryDirectory(prefix="sdstream-demo-") as folder:
        overrides = [f"baseline_windows={demo_week.BASELINE_WINDOWS}", *(overrides or ())]
        http = http or f"127.0.0.1:{free_port(wanted=8080)}"
        places = {"state": folder, "bind": "tcp://127.0.0.1:0", "http": http}
        settings = load_settings(None, overrides, kinds=demo_week.KINDS, **places)
        process = Process("demo", settings.log_format)
        logging.getLogger("sdstream").setLevel(logging.WARNING)
        log = Path(folder, "log")
        with log.open("ab") as errors, closing(Supervisor(settings, errors)) as supervisor:
            try:
                demo_week.run_demo(supervisor, process, duration)
            except StartError as error:
                causes = [line for line in log.read_text().splitlines() if "rror: " in line]
                cause = causes[-1].removeprefix("error: ") if causes else "it gave no reason"
                raise SdstreamError(f"{error}: {cause}") from None
