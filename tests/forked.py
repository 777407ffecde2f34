"""The other side of `tests/forking.py`: what its server loads once, and what each fork does."""

import gc
import importlib
import os
import pkgutil
import signal
import subprocess
import sys
import threading
import traceback

import apprise
import pandas  # noqa: F401  pyarrow imports it on first use

import sdstream
from sdstream.cli.app import main
from sdstream.monitoring import plain_ledger
from sdstream.shapelets import serving

gc.disable()
for module in pkgutil.walk_packages(sdstream.__path__, "sdstream."):
    if module.name != "sdstream.sklearn":
        importlib.import_module(module.name)
apprise.Apprise("json://127.0.0.1")  # loads its plugins
plain_ledger.warm_up()
serving.warm_up()
gc.freeze()


class _PartsAreForked(subprocess.Popen):
    """Prepares a supervisor's part as `Popen` does, and then runs it in place of the `exec`."""

    def __init__(self, args, **options):
        if args[1:4] == ["-P", "-m", "sdstream"]:
            prepare = options["preexec_fn"]

            def run_part():
                prepare()
                (lifeline,) = options["pass_fds"]
                os.closerange(3, lifeline)
                os.closerange(lifeline + 1, os.sysconf("SC_OPEN_MAX"))
                _run(args[4:], options["env"])

            super().__init__(args, **options | {"preexec_fn": run_part})
        else:
            super().__init__(args, **options)


def enter(arguments, environment, folder, outputs):
    for descriptor, path in enumerate(outputs, 1):
        with path.open("ab") as file:
            os.dup2(file.fileno(), descriptor)
    os.chdir(folder)
    subprocess.Popen = _PartsAreForked
    _run(arguments, environment)


def _run(arguments, environment):
    """Set up the process, run the command and end, as a fresh interpreter would."""
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    for number in signal.SIGPIPE, signal.SIGXFSZ:
        signal.signal(number, signal.SIG_IGN)
    os.environ.clear()
    os.environ.update(environment)
    sys.argv = ["sdstream", *arguments]
    gc.enable()
    status = 0
    try:
        main()
    except SystemExit as end:
        status = end.code or 0
    except BaseException:
        traceback.print_exc()
        status = 1
    threading._shutdown()
    sys.stdout.flush()
    sys.stderr.flush()
    os._exit(status)
