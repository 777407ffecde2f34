"""Keys of river's `x` that hold no samples."""

from datetime import datetime

import numpy as np
import pytest
from river import compose

from sdstream import InputError
from sdstream.river import ShapeletClassifier

SAMPLES = np.random.default_rng(0).normal(size=8)
CHANNELS = {"flow": SAMPLES, "load": -SAMPLES}
POSITIONS = {f"x{at}": value for at, value in enumerate(SAMPLES)}


@pytest.mark.parametrize(
    ("window", "time"),
    [
        (CHANNELS, datetime(2024, 3, 21)),
        (CHANNELS, 1.7e9),
        (CHANNELS, np.arange(8).astype("M8[s]")),
        (POSITIONS, datetime(2024, 3, 21)),
        (POSITIONS, "2024-03-21"),
    ],
)
def test_a_time_key_is_named_with_a_way_that_works(window, time):
    x = {"time": time, **window}
    with pytest.raises(InputError, match=r"leave out 'time', as with compose\.Discard\('time'\)"):
        ShapeletClassifier().learn_one(x, "worn")
    pipeline = compose.Discard("time") | ShapeletClassifier()
    pipeline.learn_one(x, "worn")
    assert pipeline.predict_one(x) == "worn"
