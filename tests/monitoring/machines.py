"""Simulated machines, and what is needed to watch them."""

import functools

import numpy as np

from sdstream.simulation import machine_windows
from tests.monitoring.stages import LoneBaseline

FIRST = 200  # windows in a baseline


@functools.cache
def _simulated():
    windows, labels = machine_windows(28_000, seed=0)
    return windows, np.array(labels)


def simulated(count, label="normal", skip=0):
    windows, labels = _simulated()
    return windows[np.flatnonzero(labels == label)[skip : skip + count]]


def flagged(windows):
    """Which of a stream's windows its baseline calls unusual."""
    return LoneBaseline(FIRST).observe(windows) >= 1


def ringing(count):
    """What the simulated bearing fault adds to the radial channel, at its mean strength."""
    since = (np.arange(128) + np.random.default_rng(0).uniform(0, 45, (count, 1))) % 45
    return 1.7 * np.exp(-since / 5) * np.cos(2 * since)
