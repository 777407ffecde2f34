"""Simulated machine vibration, for the demo, the examples and the tests."""

import numpy as np
from numpy.typing import NDArray

CLASSES = ("normal", "imbalance", "bearing_fault", "looseness")
CHANNELS = ("radial", "axial")


def machine_windows(
    count: int, *, seed: int, length: int = 128, replaced_sensor: bool = False
) -> tuple[NDArray[np.float64], list[str]]:
    """Simulate `count` windows (count, 2, length) of a rotating machine, and their labels.

    A replaced sensor has another gain and offset, and is mounted a quarter turn further round.
    """
    rng = np.random.default_rng(seed)
    codes = rng.integers(len(CLASSES), size=count)
    samples = np.arange(length)
    turns = (samples / rng.uniform(28, 36, (count, 1))) + rng.uniform(0, 1, (count, 1))
    angle = 2 * np.pi * turns

    def strength(name: str, low: float, high: float) -> NDArray[np.float64]:
        present: NDArray[np.bool_] = codes == CLASSES.index(name)
        return (present * rng.uniform(low, high, count))[:, None]

    shaft = rng.uniform(0.8, 1.2, (count, 1)) + strength("imbalance", 0.5, 1.0)
    since_impact = (samples + rng.uniform(0, 45, (count, 1))) % 45
    ringing = (
        strength("bearing_fault", 1.2, 2.2) * np.exp(-since_impact / 5) * np.cos(2 * since_impact)
    )
    rattle = strength("looseness", 0.3, 0.6) * (np.sin(2 * angle + 1) + np.sin(3 * angle))
    radial = shaft * np.sin(angle) + ringing + rattle
    axial = 0.4 * np.cos(angle) + 0.3 * ringing + 0.5 * rattle
    windows = np.stack([radial, axial], axis=1) + rng.normal(0, 0.25, (count, 2, length))
    if replaced_sensor:
        windows = 8 * windows[:, ::-1] + 40
    return windows, [CLASSES[code] for code in codes]
