"""The embedding's kernels match slow, obvious versions."""

from itertools import pairwise

import numpy as np
import pytest

from sdstream.kernels import embedding
from sdstream.kernels.embedding import OCTAVES, ROOM, SHAPELETS, VIEWS
from sdstream.monitoring.anomaly.layout import DEVIATION, DISCORDS, SEGMENTS, SUMMARIES
from sdstream.shapelets.windows import FlatWindows
from tests import naive_multiscale

LENGTHS = [2, 3, 7, 8, 15, 16, 17, 31, 32, 33, 47, 100, 129]


def dirty(*shape):
    """Room that shows if a kernel reads what it has not written."""
    return np.full(shape, np.nan, np.float32)


def summarise(windows):
    flat = FlatWindows.of(windows)
    out = dirty(len(flat), 2, SUMMARIES)
    embedding.summarise(flat.values, flat.bounds, dirty(max(flat.lengths) + ROOM), out)
    return flat, out


def naive_summaries(samples):
    centred, edges = samples - samples.mean(), np.arange(SEGMENTS + 1) * len(samples) // SEGMENTS
    outline = [centred[a : max(b, a + 1)].mean() for a, b in pairwise(edges)]
    sizes = [centred.std(), np.abs(np.diff(samples)).mean(), centred.min(), centred.max()]
    return [samples.mean(), *(outline / centred.std()), *np.square(sizes)]


def naive_discords(samples, octave, differenced, shapelets):
    patches = naive_multiscale.patches(samples, 2**octave, differenced, False)
    kept = [patch for start, patch in patches.items() if start % 2**octave == 0]
    return np.array([min(np.sum((patch - each) ** 2) for each in shapelets) for patch in kept])


def test_summaries_match_their_definitions():
    random = np.random.default_rng(0)
    windows = [random.normal(3, 2, (2, length)) for length in LENGTHS]
    flat, out = summarise(windows)
    for at, window in enumerate(windows):
        np.testing.assert_allclose(out[at], [*map(naive_summaries, window)], rtol=1e-4, atol=1e-5)
        np.testing.assert_allclose(flat[at], window - window.mean(axis=1)[:, None], atol=1e-5)


def test_a_flat_channel_has_no_size_at_any_level():
    _, out = summarise([np.full((2, 100), 12345.678)])
    assert not out[..., 1:].any()


@pytest.mark.parametrize("octaves", [1, OCTAVES])
@pytest.mark.parametrize("length", LENGTHS)
def test_discords_match_their_definition(length, octaves):
    random = np.random.default_rng(length)
    flat, _ = summarise([random.normal(size=(2, 129)), random.normal(size=(2, length))])
    shapelets = random.normal(0, 0.5, (2, octaves, VIEWS, SHAPELETS, 9)).astype(np.float32)
    out, along = dirty(2, 2, SUMMARIES + DISCORDS * octaves), dirty(octaves * VIEWS, 129 + ROOM)
    blocks, view = embedding.pack(shapelets.reshape(-1, 9)), dirty(129 + ROOM)
    embedding.find_discords(flat.values, flat.bounds, octaves, blocks, view, along, out)
    found = out[1, :, SUMMARIES:].reshape(2, octaves, VIEWS, 2)
    for channel, octave, differenced in np.ndindex(2, octaves, VIEWS):
        own = shapelets[channel, octave, differenced]
        discords = naive_discords(flat[1][channel], octave, differenced, own)
        expected = discords.max(), np.sqrt(discords).mean() ** 2
        np.testing.assert_allclose(found[channel, octave, differenced], expected, rtol=1e-4)
        if channel == 1:
            row = along[VIEWS * octave + differenced, : len(discords) + 1]
            np.testing.assert_allclose(row, [*discords, -1], rtol=1e-4)


@pytest.mark.parametrize(("channels", "bands"), [(1, [0, 1, 2, 3]), (3, [0, 1, 3]), (7, [0, 3])])
def test_squares_become_logarithms_that_are_averaged_by_band_and_by_row(channels, bands):
    random, rows = np.random.default_rng(channels), min(channels, 3)
    squares = random.exponential(size=(2, channels, SUMMARIES + 3 * DISCORDS)).astype("f4")
    floors = random.random(squares[0, :, DEVIATION:].shape, "f4")
    out = np.zeros((2, rows, SUMMARIES + DISCORDS * (len(bands) - 1)), "f4")
    embedding.finish(floors, np.array(bands), squares, out)

    plain, sizes = squares[..., :DEVIATION], np.log(squares[..., DEVIATION:] + floors) / 2
    deviation, others, discords = np.split(sizes, [1, SUMMARIES - DEVIATION], axis=2)
    discords = (discords + deviation / 2).reshape(2, channels, 3, DISCORDS)
    pooled = [discords[:, :, start:stop].mean(axis=2) for start, stop in pairwise(bands)]
    whole = np.dstack([plain, deviation, others + deviation, *pooled])
    for row in range(rows):
        np.testing.assert_allclose(out[:, row], whole[:, row::rows].mean(axis=1), atol=1e-5)
