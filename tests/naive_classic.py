"""The paper's algorithms, slow and obvious, on lists of windows (channels, length)."""

import math
from fractions import Fraction
from itertools import pairwise

import numpy as np


def paa(window, ratio):
    scale = 1 / Fraction(ratio).limit_denominator(1000)
    length = window.shape[1]
    starts = [math.ceil(j * scale) for j in range(length) if math.ceil(j * scale) < length]
    frames = [window[:, start:stop] for start, stop in pairwise([*starts, length])]
    return np.column_stack([frame.mean(axis=1, dtype=np.float64) for frame in frames])


def distances(shapelet, series, least):
    """To every segment of a series whose last value is held until it has `least` points."""
    held = np.array([*series, *[series[-1]] * (least - len(series))], dtype=np.float64)
    starts = range(len(held) - len(shapelet) + 1)
    return [np.sum((held[start : start + len(shapelet)] - shapelet) ** 2) for start in starts]


def errors(features, codes):
    matrix = np.square(features[:, None] - features[None]).sum(axis=2)
    np.fill_diagonal(matrix, np.inf)
    return int(np.sum(codes[matrix.argmin(axis=1)] != codes))


def pick(draw, choices):
    return int(draw * choices), draw * choices % 1


def discover(windows, codes, lengths, thresholds, draws):
    """Algorithm 2: the accepted shapelets, their features, and the refused and rejected counts."""
    considered, accepted, columns = [], [], []
    fewest, refused = math.inf, 0
    for draw in draws:
        channel, draw = pick(draw, len(thresholds))
        kind, draw = pick(draw, len(lengths))
        window, draw = pick(draw, len(windows))
        series, length = windows[window][channel], lengths[kind]
        if len(series) < length:
            continue
        start, _ = pick(draw, len(series) - length + 1)
        candidate = series[start : start + length]
        if any(
            np.sum((candidate - other) ** 2) < thresholds[channel] * length
            for its_channel, other in considered
            if its_channel == channel and len(other) == length
        ):
            refused += 1
            continue
        considered.append((channel, candidate))
        column = [min(distances(candidate, each[channel], max(lengths))) for each in windows]
        wrong = errors(np.column_stack([*columns, column]), codes)
        if wrong < fewest:
            fewest = wrong
            accepted.append((channel, window, candidate.tolist()))
            columns.append(column)
    return accepted, np.column_stack(columns), refused, len(considered) - len(accepted)
