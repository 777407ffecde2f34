"""The definitions of a channel's summaries, the memory and the evidence, slowly and obviously."""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from sdstream.kernels.watching import channels, deciding, memory


def summary(samples):
    """The mean, lowest, highest, deviation and mean step of the values that are there."""
    known = samples[~np.isnan(samples)].clip(-channels.LARGEST, channels.LARGEST)
    step = np.abs(np.diff(known)).mean() if len(known) > 1 else 0
    return [known.mean(), known.min(), known.max(), known.std(), step]


def total_roles(windows):
    """The role in each window (n, length) of one channel that is never missing or flat."""
    roles = []
    falls = 0
    for at, window in enumerate(windows):
        has_fallen = (np.diff([*windows[max(at - 1, 0) : at, -1], *window]) < 0).any()
        if at - falls <= channels.PARAMETERS.rises_per_fall * (falls + 1):
            roles.append(channels.SOUND)
        else:
            roles.append(channels.IGNORED if has_fallen else channels.TOTAL)
        falls += has_fallen
    return roles


@dataclass
class Slot:
    features: np.ndarray  # level, trough, peak, size and roughness
    novelty: float
    window: int


class ChannelMemory:
    """Of a channel that is never flat, and is no total."""

    def __init__(self, overlap):
        self.overlap = overlap
        self.slots = []
        self.seen = 0
        self.mean = np.zeros(5)
        self.variance = np.zeros(5)
        self.typical = 0.0

    @property
    def least_unit(self):
        return memory.PARAMETERS.least_unit * self.mean[memory.SIZE] + 1e-30

    @property
    def units(self):
        return np.maximum(np.sqrt(self.variance), self.least_unit)

    def distance(self, features, slots):
        gaps = (np.array([slot.features for slot in slots]) - features) / self.units
        return min(np.linalg.norm(gaps, axis=1).min(), 1e6)

    def vouching(self, now, delay):
        lag = min(memory.PARAMETERS.lag * max(delay, self.overlap), self.seen / 4)
        return [slot for slot in self.slots if now - slot.window >= max(lag, 1)]

    def surprise(self, features, slots):
        """For its distance from the nearest of these slots, and for passing all that they reach."""
        excess = self.distance(features, slots) - memory.PARAMETERS.typical * self.typical
        low = min(slot.features[0] - slot.features[1] for slot in slots)
        high = max(slot.features[0] + slot.features[2] for slot in slots)
        passed = max(features[0] + features[2] - high, low - features[0] + features[1], 0)
        share = passed / max(high - low, 10 * self.least_unit)
        return np.array([math.log1p(max(excess, 0)), memory.PARAMETERS.beyond * share])

    def learn(self, features, now, vouching):
        if vouching:
            distance = min(self.distance(features, vouching), memory.PARAMETERS.most_typical)
            span = memory.PARAMETERS.span * self.overlap
            self.typical += (distance - self.typical) / min(self.seen, span)
        new = Slot(features, self.distance(features, self.slots) if self.seen >= 4 else 0, now)
        if len(self.slots) < memory.SLOTS:
            self.slots.append(new)
        else:
            stalest = int(np.argmin([slot.novelty for slot in self.slots]))
            if new.novelty > self.slots[stalest].novelty:
                self.slots[stalest] = new

        self.seen += 1
        offsets = features - self.mean
        if self.seen > memory.PARAMETERS.settled_units:
            reach = memory.PARAMETERS.wild * self.units
            offsets = offsets.clip(-reach, reach)
        rate = 1 / min(self.seen, memory.PARAMETERS.unit_span * self.overlap)
        self.mean = self.mean + rate * offsets
        self.variance = (1 - rate) * (self.variance + rate * offsets**2)


def remembered(summaries, is_sound, delay, first, overlap, faults):
    """Each window's score, and the windows that each channel keeps in the end."""
    memories = [ChannelMemory(overlap) for _ in summaries[0]]
    scores = []
    unrest = 0.0
    for now, window in enumerate(summaries):
        plain = []
        heeded = []
        for channel in np.flatnonzero(is_sound[now]):
            own = memories[channel]
            mean, lowest, highest, deviation, step = window[channel]
            features = np.array([mean, mean - lowest, highest - mean, deviation, step])
            vouching = own.vouching(now, delay)
            if vouching and own.seen >= first // 2:
                sound = [s for s in vouching if not any(a <= s.window <= b for a, b in faults)]
                plain.append(own.surprise(features, vouching))
                near, beyond = own.surprise(features, sound or vouching)
                heeded.append([near, max(plain[-1][1], memory.PARAMETERS.beyond_sound * beyond)])
            own.learn(features, now, vouching)
        limit = memory.PARAMETERS.limit + memory.PARAMETERS.unrest * unrest
        scores.append(_summed(heeded) / limit if now >= first else math.nan)
        if plain:
            span = min(now - first // 2 + 1, memory.PARAMETERS.span * overlap)
            unrest += (min(_summed(plain), memory.PARAMETERS.limit) - unrest) / span
    return scores, [sorted(slot.window for slot in own.slots) for own in memories]


def _summed(surprises):
    """Distances add up over the channels, and what passes their ranges is averaged."""
    return sum(near + beyond / len(surprises) for near, beyond in surprises)


def alarms_by_memory(is_novel, on, off, baseline_on):
    """Where each is raised and cleared, while the baseline is silent."""
    leak = Fraction(deciding.PARAMETERS.leak).limit_denominator()
    alarms = []
    evidence = calm = 0
    for at, novel in enumerate(is_novel):
        calm = 0 if novel else calm + 1
        if alarms and alarms[-1][1] is None:
            if calm == off:
                alarms[-1][1] = at
            continue
        evidence += Fraction(1, on) if novel else -leak / baseline_on
        if evidence < 0 or calm >= off:
            evidence = 0
        if evidence >= 1:
            alarms.append([at, None])
            evidence = 0
    return alarms


def alarms_by_baseline(is_flagged, on, off):
    """Likewise while the memory is silent, and nothing settles. Idle bursts of flags sow doubt."""
    parameters = deciding.PARAMETERS
    leak = Fraction(parameters.leak).limit_denominator()
    alarms = []
    signs = calm = doubt = burst = longest = 0
    for at, flagged in enumerate(is_flagged):
        calm = 0 if flagged else calm + 1
        is_open = alarms and alarms[-1][1] is None
        was_burst = signs > 0
        burst = int(flagged) + (burst if was_burst or is_open else 0)
        signs = max(signs + (1 if flagged else -leak), 0) if calm < off else 0
        longest *= 1 - 1 / parameters.settling_span
        if was_burst and not signs:
            longest = max(longest, burst)
        if not (signs or is_open):
            doubt += (was_burst - doubt) / parameters.span
        doubted = on * (doubt / parameters.doubt) ** parameters.doubt_power
        needed = max(min(doubted, parameters.most_needed, parameters.outlast * longest**2), on)
        if is_open and calm == off:
            alarms[-1][1] = at
        elif not is_open and signs >= needed:
            alarms.append([at, None])
    return alarms
