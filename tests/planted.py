"""Simulated windows whose truth is known: noise, with a wave planted in class 1."""

import numpy as np

WAVE = 24
METHODS = {
    "multiscale": {"size": 256},
    "classic": {"method": "classic", "paa_ratio": 0.5, "percentile": 25},
}


def planted(count, *, seed=0, channels=1, length=96, size=3.0):
    """Windows, labels, and where each wave starts. It is in the last channel."""
    random = np.random.default_rng(seed)
    X, y = random.normal(size=(count, channels, length)), np.arange(count) % 2
    starts = random.integers(length - WAVE, size=count)
    for window, start in zip(X[1::2], starts[1::2], strict=True):
        window[-1, start : start + WAVE] += size * np.sin(np.linspace(0, 2 * np.pi, WAVE))
    return X, y, starts


def accuracy(model, X, y):
    return np.mean(model.predict(X) == y)
