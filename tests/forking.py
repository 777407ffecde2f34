"""Run `sdstream` in a real process that is forked from one which has already imported it.

A fresh daemon spends some seven processor seconds on imports and on loading kernels. A forked one
has the same processes, signals, files and sockets, but shows nothing about imports, the memory of
a start, the interpreter's exit, or variables that Python reads once, such as PYTHONIOENCODING.
"""

import multiprocessing
import os
import subprocess
import tempfile
from contextlib import chdir
from pathlib import Path

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(["tests.forked"])


class Forked:
    """A command that appends to the files `stdout` and `stderr`, with the methods of a `Popen`."""

    def __init__(self, args, stdout, stderr, env=None, cwd="."):
        self.args = [*map(str, args)]
        files = Path(stdout).absolute(), Path(stderr).absolute()
        given = self.args, dict(os.environ if env is None else env), Path(cwd).absolute(), files
        self._process = _CONTEXT.Process(target=_enter, args=given, daemon=True)
        with chdir(Path(__file__).parent.parent):  # where a new server finds `tests`
            self._process.start()
        self.pid = self._process.pid

    def poll(self):
        return self._process.exitcode

    returncode = property(poll)

    def wait(self, timeout=None):
        self._process.join(timeout)
        if self.poll() is None:
            raise subprocess.TimeoutExpired(self.args, timeout)
        return self.poll()

    def send_signal(self, number):
        if self.poll() is None:
            os.kill(self.pid, number)

    def terminate(self):
        self._process.terminate()

    def kill(self):
        self._process.kill()


def run(args, timeout, **options):
    """As `subprocess.run` with `capture_output` and `text`."""
    with tempfile.TemporaryDirectory() as folder:
        stdout, stderr = Path(folder, "stdout"), Path(folder, "stderr")
        process = Forked(args, stdout, stderr, **options)
        try:
            status = process.wait(timeout)
        finally:
            process.kill()
        return subprocess.CompletedProcess(args, status, stdout.read_text(), stderr.read_text())


def _enter(*arguments):
    from tests import forked  # too slow for the tests' own process

    forked.enter(*arguments)
