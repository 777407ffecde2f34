import numpy as np
import pytest

from sdstream.online.inputs import InputWatch
from tests.online.feeding import Feeder, tones


@pytest.mark.parametrize("method", ["multiscale", "classic"])
def test_a_changed_stream_is_named_once_without_any_label(method):
    feeder = Feeder(method=method)
    feeder.feed(tones(100), "steady")
    for stream in "steady", "pump-3":
        feeder.answer(tones(500, seed=1), stream)
    assert not feeder.told("inputs_changed")

    feeder.answer([(8 * window + 5, None) for window, _ in tones(500, seed=2)], "pump-3")
    feeder.answer(tones(500, seed=3), "steady")
    assert [event.stream for event in feeder.told("inputs_changed")] == ["pump-3"]
    flags = {report.stream: report.inputs_changed for report in feeder.learner.stream_reports()}
    assert flags == {"pump-3": True, "steady": False}
    assert feeder.learner.report().changed_streams == 1

    feeder.answer(tones(64, seed=4), "pump-3")
    assert feeder.learner.report().changed_streams == 0


def changes(*spells):
    """Events for spells of (version, windows, novelty), sent one window at a time."""
    watch = InputWatch()
    return sum(
        watch.observe("s", version, np.array([novelty])) is not None
        for version, count, novelty in spells
        for _ in range(count)
    )


def test_a_stream_that_was_always_unusual_has_not_changed():
    assert changes((1, 500, 1.8), (2, 500, 1.8)) == 0


def test_a_short_disturbance_is_no_change():
    assert changes((1, 320, 1.0), (1, 20, 2.0), (1, 320, 1.0)) == 0


def test_a_new_version_does_not_hide_a_change():
    assert changes((1, 320, 1.0), (2, 320, 1.6), (3, 320, 1.6)) == 1
