"""Channels without names are shown with the numbers that --channels takes."""

import re

import numpy as np
import typer
from typer.testing import CliRunner

import sdstream
from sdstream.cli.offline.explain import explain
from sdstream.cli.offline.inspect import inspect
from sdstream.simulation import machine_windows

app = typer.Typer()
app.command()(explain)
app.command()(inspect)


def run(*arguments):
    return CliRunner().invoke(app, [*map(str, arguments)], catch_exceptions=False).stdout


def test_the_only_channel_is_number_1(tmp_path):
    windows, labels = machine_windows(80, seed=0)
    model, data, page = (tmp_path / name for name in ("model.arrow", "odd.npy", "page.html"))
    sdstream.fit(windows[:, :1], labels, size=32).save(model)
    np.save(data, 50 * windows[:2, :1])
    explained, inspected = run("explain", model, data), run("inspect", model)
    assert set(re.findall(r"channel (\d+)", explained)) == {"1"}
    assert set(re.findall(r"(?m)^[-+][\d.]+ +\d+ +(\d+) ", explained)) == {"1"}
    assert set(re.findall(r"(?m)^\d+ +[\d.]+% +(\d+) ", inspected)) == {"1"}
    run("inspect", model, "--html", page)
    assert set(re.findall(r">channel (\d+)<", page.read_text())) == {"1"}
