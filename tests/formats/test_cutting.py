from collections import Counter, defaultdict
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sdstream.errors import InputError
from sdstream.formats.samples import cutting
from sdstream.formats.samples.cutting import Cutter, SampleRows
from sdstream.sampling.windowing import Windowing
from tests.formats.recordings import text


def obvious_windows(streams, labels, window, hop):
    seen = defaultdict(list)
    for row, stream in enumerate(streams):
        seen[stream].append(row)
        first = len(seen[stream]) - window
        if first >= 0 and first % hop == 0:
            rows = seen[stream][first:]
            yield rows, first, stream, Counter(labels[rows]).most_common(1)[0][0]


@given(
    window=st.integers(3, 8),
    hop=st.integers(1, 11),
    streams=st.integers(1, 5),
    budget=st.sampled_from([1, 50, 10_000]),
    seed=st.integers(0, 2**32),
)
def test_interleaved_streams_give_the_obvious_windows_in_order(window, hop, streams, budget, seed):
    rng = np.random.default_rng(seed)
    names = rng.integers(streams, size=200, dtype=np.int32)
    labels = rng.integers(3, size=50, dtype=np.int32).repeat(4)
    samples = SampleRows(np.arange(200.0)[None], None, names, labels)
    pieces = (samples[a:b] for a, b in pairwise(sorted({0, 200, *rng.integers(200, size=9)})))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(cutting, "_BATCH_VALUES", budget)
        cutter = Cutter(Windowing(window, hop), False, [*"01234"], [0, 1, 2], np.zeros(1, int))
        found = [
            each
            for cut in cutter.windows(pieces)
            for each in zip(
                cut.windows[:, 0].tolist(),
                cut.starts,
                map(int, cut.streams),
                cut.labels,
                strict=True,
            )
        ]
    assert found == list(obvious_windows(names, labels, window, hop))


def test_a_small_hop_does_not_make_large_batches(read):
    read(text([["x"], *([at % 7] for at in range(6_000))]), window=1_000, hop=1)
    assert sum(map(len, read.batches)) == 5_001
    assert max(batch.windows.nbytes for batch in read.batches) <= 16 << 20


def test_a_window_with_mostly_empty_labels_has_none(read):
    found = read("x,label\n1.5,a\n2.5,\n1.5,\n2.5,a\n1.5,a\n2.5,\n", window=3)
    assert found.labels == [None, "a"]


def test_windows_that_miss_too_much_are_left_out_with_a_note(read):
    found = read("x\n1.5\nNA\nNA\n2.5\nNA\n1.5\n", window=3)
    assert found.starts.tolist() == [3]
    assert "over half of their values are missing: 1" in read.said


def test_a_row_without_its_stream_is_refused(read):
    with pytest.raises(InputError, match="line 3, column 'stream': the stream has no name"):
        read("stream,x\na,1.5\n,2.5\na,1.5\n", window=3)
