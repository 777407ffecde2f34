"""What the dashboard's tests share: outside programs, HTTP, and a dashboard process."""

import os
import shutil
import subprocess
import sys
from contextlib import closing, contextmanager
from http.client import HTTPConnection
from typing import NamedTuple
from urllib.parse import urlsplit

import pytest


def program(*names):
    """The path of the first of these programs. Without one, skip the test, or fail it in CI."""
    path = next(filter(None, map(shutil.which, names)), None)
    if path is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{names[0]} is not on PATH")
    return path


class Answer(NamedTuple):
    status: int
    headers: object
    body: bytes


def fetch(url, method="GET", body=None, headers=None):
    parts = urlsplit(url)
    with closing(HTTPConnection(parts.netloc, timeout=60)) as connection:
        connection.request(method, f"{parts.path}?{parts.query}", body, headers or {})
        response = connection.getresponse()
        return Answer(response.status, response.headers, response.read())


def dashboard_command(*arguments):
    return [sys.executable, "-m", "sdstream", "dashboard", *arguments]


@contextmanager
def dashboard_alone(gateway, *arguments):
    """Run `sdstream dashboard` on a free loopback port. Yields the process and the page's URL."""
    command = dashboard_command("--connect", gateway, "--http", "127.0.0.1:0", *arguments)
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            first_line = process.stderr.readline()
            assert "the page is at" in first_line, first_line
            yield process, first_line.split()[-1]
        finally:
            process.kill()
