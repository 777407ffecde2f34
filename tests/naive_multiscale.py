"""The multiscale method's definitions, written slowly and obviously in float64."""

import itertools

import numpy as np


def patches(samples, scale, differenced, normalised):
    """Every patch of one channel, by its first sample."""
    samples = samples.astype(np.float64)
    series, beyond = (np.diff(samples), 0.0) if differenced else (samples, samples.mean())
    margin = 9 * scale
    padded = np.pad(series, margin, constant_values=beyond)
    found = {}
    for position in itertools.count():
        start = int(position * max(1, scale / 2)) - 4 * scale
        if found and start + 9 * scale > len(series) + 4 * scale:
            break
        patch = padded[margin + start :][: 9 * scale].reshape(9, scale).mean(axis=1)
        if normalised:
            patch = (patch - patch.mean()) / np.sqrt(patch.var() + 1e-10)
        found[start] = patch
    return found


def patches_for(table, index, window):
    kind = int(table.scale[index]), table.differenced[index], table.normalised[index]
    return patches(window[table.channel[index]], *kind)


def squared_distances(table, index, window):
    found = patches_for(table, index, window)
    return {start: np.sum((patch - table.points(index)) ** 2) for start, patch in found.items()}


def ridge(z, wanted, strength):
    """Weights and a free intercept, by the normal equations."""
    centred = z - z.mean(axis=0)
    weights = np.linalg.solve(
        centred.T @ centred + strength * np.eye(z.shape[1]), centred.T @ wanted
    )
    return weights, wanted.mean(axis=0) - z.mean(axis=0) @ weights


def leave_one_out(z, wanted, strength):
    scores = []
    for left_out in range(len(z)):
        weights, intercept = ridge(
            np.delete(z, left_out, 0), np.delete(wanted, left_out, 0), strength
        )
        scores.append(z[left_out] @ weights + intercept)
    return np.array(scores)
