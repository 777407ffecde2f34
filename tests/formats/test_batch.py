import numpy as np

from sdstream.formats.batch import WindowBatch, gathered


def batch(first, length):
    times = np.array([first, first + 1.0])
    return WindowBatch(
        np.full((2, 1, length), first), [first, None], ["a", "b"], times, times, True
    )


def test_gathering_keeps_every_window_in_order_whatever_its_length():
    one, other = gathered([batch(0, 3), batch(2, 4), batch(4, 3)], values=10)
    assert [window.tolist() for window in one.windows] == [[[0] * 3]] * 2 + [[[2] * 4]] * 2
    assert (one.labels, one.starts.tolist()) == ([0, None, 2, None], [0, 1, 2, 3])
    assert (other.windows.shape, other.streams) == ((2, 1, 3), ["a", "b"])
