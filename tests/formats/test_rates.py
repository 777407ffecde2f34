"""A file's sampling rate: measured, compared with the model's, and changed."""

import numpy as np
import pytest

from sdstream.errors import InputError
from tests.formats.recordings import text

NOON = 1_711_022_400
JITTER = np.random.default_rng(0).uniform(-0.1, 0.1, 400)


def ramp(times, name="time", values=None):
    """Without `values`, each is its row's number and a quarter."""
    values = np.arange(len(times)) + 0.25 if values is None else values
    return text([[name, "x"], *zip(times, values, strict=True)])


@pytest.mark.parametrize(
    ("name", "times", "options", "rate"),
    [
        ("time", np.arange(400) / 50, {}, 50),
        ("time", NOON + 60 * (np.arange(400) + JITTER), {}, 1 / 60),
        ("time", NOON + np.arange(3, 403) // 25, {}, 25),  # a coarse clock
        ("time", NOON + np.delete(np.arange(450), slice(100, 150)), {}, 1),
        ("Time (ms)", 20 * np.arange(400), {}, 50),
        ("time", 20 * np.arange(400), {"time_column": "time:us"}, 50_000),
        ("time", 45_372 + np.arange(400) / 1440, {"time_column": "time:d"}, 1 / 60),
        ("time", 45_372 + np.arange(400) / 1440, {}, None),
        ("time", 20 * np.arange(400), {}, None),
        ("time", np.arange(400), {"time_column": "none", "rate": "1/4"}, 0.25),
    ],
)
def test_the_rate_is_measured_where_the_unit_is_known(read, name, times, options, rate):
    assert len(read(ramp(times, name), window=10, **options)) == 40
    assert read.recording.rate == rate
    assert "warning" not in read.said


def test_another_rate_gets_a_warning_that_names_both_and_the_flag_mends_it(read, small_chunks):
    read(ramp(np.arange(100) / 50), window=10)
    model = read.as_model()
    read(ramp(np.arange(100) / 52), model)
    assert "warning" not in read.said
    read(ramp(np.arange(200) / 100), model)
    assert "has 100 samples a second (one every 0.01 s), but the model has 50 " in read.said
    assert "--rate 50 resamples it" in read.said
    found = read(model=model, rate=50)
    assert found.windows.ravel().tolist() == [0.25, *np.arange(1.75, 198, 2)]
    assert found.starts == pytest.approx(np.arange(10) / 5)
    assert "warning" not in read.said


def test_steps_without_a_unit_are_compared_too(read):
    read(ramp(20 * np.arange(50)), window=10)
    read(ramp(10 * np.arange(50)), read.as_model())
    assert "a sample every 10 of its time's unit, but the model has one every 20" in read.said


def test_a_later_stream_at_another_rate_is_named(read):
    rows = [[at / rate, name, at % 7] for name, rate in [("a", 4), ("b", 8)] for at in range(1100)]
    read(text([["time", "stream", "x"], *rows]), window=10)
    assert "the stream 'b' has 8 samples a second" in read.said


def test_a_model_that_was_fitted_with_the_flag_applies_it(read):
    expected = read(ramp(np.arange(100) / 50), window=10, rate=25).windows
    assert read(model=read.as_model()).windows.tolist() == expected.tolist()


def test_without_times_the_flag_states_the_rate_and_a_model_has_it_changed(read):
    content = text([["x"], *([at % 5] for at in range(40))])
    assert len(read(content, window=10, rate=50)) == 4
    assert len(read(model=read.as_model(), rate=100)) == 2
    assert "brought from 100 samples a second" in read.said


@pytest.mark.parametrize("times", [np.arange(400) / 20, NOON + np.arange(400) // 20])
def test_its_own_rate_changes_no_sample(read, small_chunks, times):
    assert read(ramp(times), window=10, rate=20).windows.ravel().tolist() == [
        *np.arange(400) + 0.25
    ]


@pytest.mark.parametrize("step", [1, 600])
def test_a_slow_channel_is_held_beside_a_fast_one(read, small_chunks, step):
    rows = [[NOON + step * at, at % 3, "" if at % 5 else at + 0.5, at // 20] for at in range(40)]
    read(text([["time", "fast", "slow", "label"], *rows]), window=10)
    assert "the channel 'slow' misses half of its values or more; --rate" in read.said
    found = read(window=10, rate=f"1/{step}")
    assert found.windows[:, 1].ravel().tolist() == [at - at % 5 + 0.5 for at in range(40)]
    assert found.labels == [*"0011"]


def test_no_window_spans_a_gap_or_a_clock_that_was_set_back(read):
    times = NOON + np.concatenate([np.arange(15), 5000 + np.arange(15), 100 + np.arange(15)])
    assert (read(ramp(times), window=10, rate=1).starts - NOON).tolist() == [0, 5000, 100]


def test_times_that_all_come_twice_are_two_streams_or_a_coarse_clock(read):
    read(ramp(NOON + np.arange(40)), window=10)
    model, twice = read.as_model(), ramp(NOON + np.arange(80) // 2)
    with pytest.raises(InputError, match=r"every time comes twice.* --stream-column"):
        read(twice, model)
    assert len(read(window=10)) == 8
    assert "warning: every time comes twice" in read.said
    read(window=10, stream_column="none")
    assert "warning" not in read.said


@pytest.mark.parametrize(
    ("times", "rate", "message"),
    [
        (20 * np.arange(40), 50, "--time-column time:ms"),
        (45_372 + np.arange(40) / 1440, "1/60", "needs the unit of the times"),
        (NOON + 60 * np.arange(40), 50, "over 1,000 times as many"),
        *((np.arange(40) / 2, rate, "such as 50 or 1/60") for rate in (0, "1/0", "inf", "fast")),
    ],
)
def test_a_rate_that_cannot_be_meant_is_refused(read, times, rate, message):
    with pytest.raises(InputError, match=message):
        read(ramp(times), window=10, rate=rate)
