"""Simulated machine vibration, for the demo, the examples and the tests."""

import numpy as np

from sdstream.arrays import Doubles

CLASSES = ("normal", "imbalance", "bearing_fault", "looseness")
CHANNELS = ("radial", "axial")
_IMPACT_SAMPLES = 45
_NOISE = 0.25
_Strength = Doubles | float  # of a fault


def machine_windows(
    count: int, *, seed: int, length: int = 128, replaced_sensor: bool = False
) -> tuple[Doubles, list[str]]:
    """Simulate `count` windows (count, 2, length) of a rotating machine, and their labels.

    A replaced sensor has another gain and offset, and is mounted a quarter turn further round.
    """
    rng = np.random.default_rng(seed)
    codes = rng.integers(len(CLASSES), size=count)
    samples = np.arange(length)
    turns = (samples / rng.uniform(28, 36, (count, 1))) + rng.uniform(0, 1, (count, 1))
    angle = 2 * np.pi * turns

    def strength(name: str, low: float, high: float) -> Doubles:
        return np.where(codes == CLASSES.index(name), rng.uniform(low, high, count), 0)[:, None]

    shaft = rng.uniform(0.8, 1.2, (count, 1)) + strength("imbalance", 0.5, 1.0)
    impacts = samples + rng.uniform(0, _IMPACT_SAMPLES, (count, 1))
    faults = strength("bearing_fault", 1.2, 2.2), strength("looseness", 0.3, 0.6)
    windows = np.stack(_vibration(angle, impacts, shaft, *faults), axis=1)
    windows += rng.normal(0, _NOISE, windows.shape)
    if replaced_sensor:
        windows = 8 * windows[:, ::-1] + 40
    return windows, [CLASSES[code] for code in codes]


class Pump:
    """One simulated machine's unbroken signal. Each has its own speed, and its load wanders."""

    def __init__(self, seed: int) -> None:
        self._rng = np.random.default_rng([seed, 1])
        self._period = self._rng.uniform(29, 35)  # samples a turn
        self._load_phase = self._rng.uniform(0, 2 * np.pi)
        self.sent = 0  # samples

    def run(self, count: int, condition: str = "normal") -> Doubles:
        """Its next samples (2, count), in one of CLASSES."""
        samples = np.arange(self.sent, self.sent + count, dtype=float)
        self.sent += count
        load = np.sin(samples / 397 + self._load_phase) + np.sin(samples / 1021)
        angle = 2 * np.pi * samples / self._period + load
        shaft = 1 + 0.08 * load + 0.9 * (condition == "imbalance")
        faults = 2.2 * (condition == "bearing_fault"), 0.6 * (condition == "looseness")
        signal = np.stack(_vibration(angle, samples, shaft, *faults))
        return signal + self._rng.normal(0, _NOISE, signal.shape)


def _vibration(
    angle: Doubles, impacts: Doubles, shaft: Doubles, bearing_fault: _Strength, looseness: _Strength
) -> list[Doubles]:
    """Each channel, without noise. `impacts` counts the samples since one of a bearing's."""
    since_impact = impacts % _IMPACT_SAMPLES
    ringing = bearing_fault * np.exp(-since_impact / 5) * np.cos(2 * since_impact)
    rattle = looseness * (np.sin(2 * angle + 1) + np.sin(3 * angle))
    radial = shaft * np.sin(angle) + ringing + rattle
    return [radial, 0.4 * np.cos(angle) + 0.3 * ringing + 0.5 * rattle]
