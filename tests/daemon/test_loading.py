"""A stream's past, through the `load` request."""

import time

import numpy as np
import pytest

from sdstream.daemon.journal import alarms
from sdstream.wire import history_loading
from tests.daemon.past import BEGAN, CHANNELS, STEP, Archive, Stopped, machine, time_of

PAST = machine(900, rough=[(300, 340), (800, 900)])


@pytest.fixture
def daemon(tmp_path, monkeypatch):
    monkeypatch.setattr(history_loading, "_REQUEST_WINDOWS", 110)
    return Archive(tmp_path / "one")


def outcome(daemon):
    fields = "start", "end", "windows", "loaded", "acknowledged", "reason"
    told = [event["kind"] for event in daemon.ask("events")["events"]]
    listed = [[alarm[name] for name in fields] for alarm in daemon.alarms()]
    return listed, told, daemon.windows(), daemon.state()["change"], daemon.journal.last


def test_alarms_of_the_past_tell_nobody_and_the_last_is_live(daemon):
    assert daemon.load(PAST).new == 900
    over, still = daemon.alarms()
    assert (over["start"], over["raised_at"]) == (time_of(300), time_of(300))
    assert over["end"] == over["cleared_at"] == time_of(340) - 60
    assert (over["loaded"], over["acknowledged"]) == (True, True)
    assert (still["start"], still["end"], still["loaded"]) == (time_of(801), None, False)
    assert still["raised_at"] == pytest.approx(time.time(), abs=200)
    assert daemon.ask("alarms")["alarms"] == daemon.alarms(loaded=False) == [still]
    (event,) = daemon.ask("events")["events"]
    assert (event["kind"], event["figures"]["alarm"]) == ("alarm_raised", still["alarm"])
    assert daemon.ask("alarm", alarm=still["alarm"])["windows"]
    assert daemon.ask("status")["channel_names"] == CHANNELS

    daemon.live(machine(30, seed=1), 900)
    assert [alarm["end"] for alarm in daemon.alarms()] == [over["end"], time_of(900) - 60]


def test_it_scores_as_live_data_does(daemon, tmp_path):
    daemon.load(PAST)
    loaded = daemon.ask("timeline", stream="pump", limit=900)["windows"]
    live = Archive(tmp_path / "other", rate=16 / STEP).live(PAST, 0)
    assert [w["prediction"]["anomaly"] for w in loaded] == [result["anomaly"] for result in live]
    shown = daemon.ask("window", stream="pump", id=loaded[333]["prediction"]["id"])
    assert shown["values"] == PAST[333].tolist()


@pytest.mark.parametrize("baseline", [None, (time_of(100), time_of(250))])
@pytest.mark.parametrize("requests", [3, 8, 9, 20])
def test_it_can_be_stopped_and_run_again(daemon, tmp_path, requests, baseline):
    whole = Archive(tmp_path / "other")
    whole.load(PAST, baseline=baseline)
    daemon.requests_left = requests
    try:
        daemon.load(PAST, baseline=baseline)
    except Stopped:
        assert daemon.ask("status")["open_alarms"] == 0
    daemon.requests_left = np.inf
    daemon.start_gateway()
    daemon.run()
    daemon.load(PAST, baseline=baseline)
    assert outcome(daemon) == outcome(whole)
    assert len(daemon.events("baseline_reset")) == bool(baseline)


def test_an_alarm_at_which_it_stopped_is_not_taken_for_a_live_one(daemon):
    daemon.requests_left = 3
    with pytest.raises(Stopped):
        daemon.load(PAST)
    daemon.live(machine(30, rough=[(0, 30)]), 1000)
    past, live = daemon.alarms()
    assert (past["end"], live["start"], live["loaded"]) == (time_of(330) - 60, time_of(1000), False)

    daemon.requests_left = np.inf
    assert daemon.load(PAST).new == 570
    assert daemon.windows() == 930
    assert daemon.alarms(loaded=False) == [live]


def test_the_alarm_that_a_history_may_extend_is_never_pruned(daemon, monkeypatch):
    monkeypatch.setattr(alarms, "MOST_CLEARED", 0)
    daemon.requests_left = 8
    with pytest.raises(Stopped):
        daemon.load(PAST)
    with daemon.journal.transaction():
        alarms.prune(daemon.journal, 1e9)
    assert [alarm["start"] for alarm in daemon.alarms()] == [time_of(801)]


def test_a_stream_that_is_live_already_gets_its_past_and_a_baseline(daemon):
    daemon.live(PAST[890:], 890)
    assert daemon.load(PAST[:895]).new == 890
    assert daemon.windows() == 900
    assert [alarm["loaded"] for alarm in daemon.alarms()] == [True, True]
    assert daemon.state()["change"] > 1.5
    daemon.live(machine(10, rough=[(0, 10)]), 900)
    assert len(daemon.alarms(loaded=False)) == 1


def test_files_may_come_in_any_order_and_overlap(daemon):
    for first, stop, new in (600, 800, 200), (0, 300, 300), (200, 900, 400), (0, 900, 0):
        assert daemon.load(PAST[first:stop], first).new == new
    assert daemon.windows() == 900


def test_a_coarse_clock_and_a_missing_one_lose_no_window(daemon):
    coarse = BEGAN + np.arange(300.0) // 100 * STEP
    counted = np.arange(300.0) % 100 * STEP
    for again in False, True:
        assert daemon.load(PAST[:300], starts=coarse).new == 300 * (not again)
        loader = daemon.load(PAST[:300], stream="fan", starts=counted, timed=False)
        assert loader.new == 300 * (not again)


def test_a_good_period_is_the_baseline_from_its_end_on(daemon):
    worn_at_first = machine(700, rough=[(0, 100), (600, 700)])
    daemon.load(worn_at_first, baseline=(time_of(200), time_of(500)))
    daemon.load(worn_at_first[:500], stream="ends", baseline=(time_of(200), time_of(500)))
    daemon.load(worn_at_first, 600, stream="later", baseline=(time_of(200), time_of(500)))
    assert time_of(600) in [alarm["start"] for alarm in daemon.alarms(stream="pump")]
    assert [event["stream"] for event in daemon.events("baseline_reset")] == ["pump", "ends"]
    assert len(daemon.notes) == 1
    assert "keeps 0 of 'later'" in daemon.notes[0]


def test_labels_are_learnt(daemon):
    labels = [None] * 260 + ["normal"] * 40 + ["rough"] * 40 + [None] * 560
    daemon.load(PAST, labels=labels)
    daemon.run()
    assert daemon.ask("status")["learner"]["labels_received"] == 80
    assert daemon.live(PAST[-1:], 900)[0]["label"] == "rough"


def test_a_stream_falls_silent_only_once_it_has_been_live(tmp_path):
    daemon = Archive(tmp_path, silent_seconds=1)
    daemon.load(PAST[:100])
    daemon.run(5)
    assert not daemon.state()["silent"]
    daemon.live(PAST[100:101], 100)
    daemon.run(5)
    assert daemon.state()["silent"]


def test_a_forgotten_stream_can_be_loaded_again(daemon):
    daemon.load(PAST[:100])
    daemon.ask("forget_stream", stream="pump")
    assert daemon.load(PAST[:100]).new == daemon.windows() == 100


def test_alarms_are_listed_and_counted_by_period(daemon):
    daemon.load(PAST)
    daemon.live(PAST, 0, "fan")  # with old times, and raised now
    daemon.ask("acknowledge", alarm=daemon.alarms(stream="fan")[0]["alarm"], label="normal")
    for since, until, count in (
        (0, 200, 0),
        (0, 301, 2),
        (339, 900, 4),
        (400, 700, 0),
        (950, 999, 2),
    ):
        assert len(daemon.alarms(since=time_of(since) - 1, until=time_of(until))) == count
    assert daemon.ask("alarm_summary")["streams"] == [
        {"stream": "fan", "alarms": 2, "false": 1, "waiting": 1, "open": 1},
        {"stream": "pump", "alarms": 2, "false": 0, "waiting": 1, "open": 1},
    ]
    later = daemon.ask("alarm_summary", since=time_of(400))["streams"]
    assert [(own["alarms"], own["false"]) for own in later] == [(1, 0), (1, 0)]


@pytest.mark.parametrize(
    ("fields", "code"),
    [
        ({"starts": [1, 2], "ends": [2, 2]}, "bad_request"),
        ({"starts": [1], "ends": [2, 3]}, "bad_request"),
        ({"starts": [1], "ends": [2]}, "bad_shape"),
        ({}, "bad_shape"),
        ({"starts": [1, 2], "ends": [2, 3], "labels": ["a"]}, "bad_shape"),
        ({"starts": [1, 2], "ends": [2, 3], "channels": ["a"]}, "bad_shape"),
        ({"values": None}, "unknown_stream"),
    ],
)
def test_a_bad_request_is_refused_and_leaves_nothing(daemon, fields, code):
    assert daemon.ask("load", **{"values": PAST[:2]} | fields)["error"]["code"] == code
    assert daemon.ask("streams")["streams"] == []
