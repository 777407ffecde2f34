"""Each stream's trend, its change, and a baseline from a period."""

import numpy as np
import pytest

from sdstream.daemon.journal import trends
from sdstream.daemon.settings import Settings
from sdstream.kernels.watching.trend import CELL
from sdstream.monitoring.trend import Points
from tests.daemon.past import BEGAN, CHANNELS, DAY, Archive, machine, time_of


@pytest.fixture
def daemon(tmp_path):
    return Archive(tmp_path, channels=CHANNELS)


def test_a_point_has_the_figures_of_its_windows(daemon):
    windows = machine(3 * 144)
    scores = [result["anomaly"] for result in daemon.live(windows, 0)]
    points = daemon.trend(start=BEGAN, end=BEGAN + 3 * DAY, points=3)
    assert [(p["start"], p["windows"]) for p in points] == [
        (BEGAN + n * DAY, 144) for n in range(3)
    ]
    assert points[1]["anomaly"] == pytest.approx(np.mean(scores[144:288]), abs=1e-3)
    assert points[1]["highest"] == max(scores[144:288])
    flow = windows[144:288, 0]
    assert points[1]["channels"]["flow"] == pytest.approx(
        {"mean": flow.mean(), "deviation": flow.std()}
    )


@pytest.mark.parametrize("points", [1, 7, 200, 2000])
def test_every_window_counts_once_in_at_most_so_many_points(daemon, points):
    daemon.live(machine(500), 0)
    daemon.live(machine(100), 2000)
    found = daemon.trend(points=points)
    assert len(found) <= points
    assert sum(point["windows"] for point in found) == 600
    assert daemon.trend(start=time_of(600), end=time_of(1900), points=max(points, 20)) == []


def test_the_minute_that_is_still_open_counts_and_survives_a_crash(daemon):
    for window in machine(5):
        daemon.ask("classify", stream="pump", values=window, time=BEGAN + 1)
    daemon.start_gateway()
    daemon.run()
    assert daemon.windows() == 5
    daemon.ask("classify", stream="pump", values=window, time=BEGAN + 61)
    assert [point["windows"] for point in daemon.trend()] == [5, 1]


def test_it_outlives_the_records_and_a_new_baseline(tmp_path):
    daemon = Archive(tmp_path, journal_days=1e-9)
    daemon.live(machine(300), 0)
    daemon.run()
    daemon.ask("reset_baseline", stream="pump")
    assert daemon.ask("timeline", stream="pump")["windows"] == []
    assert daemon.windows() == 300
    assert (daemon.state()["change"], daemon.state()["baseline_progress"]) == (None, 0)


def test_seven_years_of_eight_channels_take_under_a_megabyte(daemon):
    journal = daemon.journal
    before = journal.size
    days = np.arange(7 * 365 - 60) * 1440
    hours = days[-1] + np.arange(59 * 24) * 60
    minutes = np.concatenate([days, hours, hours[-1] + np.arange(3000)]) + BEGAN // 60
    for part in np.array_split(minutes, 50):
        with journal.transaction():
            trends.add(journal, "p" * 256, Points(part, np.ones((len(part), 3 + 8), CELL)))
    assert 0.9 * (journal.size - before) < trends.size(journal) <= journal.size - before < 1e6
    reply = daemon.ask("trend", stream="p" * 256, points=2000)
    assert reply["last"] - reply["first"] > 5 * 366 * DAY
    for seconds, step in (DAY, 60), (40 * DAY, 3600):
        found = daemon.trend("p" * 256, start=reply["last"] - seconds, points=2000)
        assert {point["end"] - point["start"] for point in found[1:-1]} == {step}


def test_one_wrong_time_empties_nothing(daemon):
    daemon.live(machine(200), 0)
    daemon.ask("classify", stream="pump", values=machine(1)[0], time=1000 * BEGAN)
    assert daemon.windows() == 201
    assert len(daemon.trend(start=time_of(100), end=time_of(200), points=2000)) == 100


def test_a_stopped_machine_has_windows_but_no_figures(tmp_path):
    daemon = Archive(tmp_path, channels=CHANNELS, running="flow > 10")
    daemon.live(np.concatenate([machine(144), 0 * machine(144)]), 0)
    running, stopped = daemon.trend(start=BEGAN, end=BEGAN + 2 * DAY, points=2)
    assert (running["stopped"], stopped["stopped"], stopped["windows"]) == (0, 144, 144)
    assert stopped["anomaly"] is stopped["change"] is stopped["channels"]["vib"]["mean"] is None


@pytest.mark.parametrize("verdict", ["bearing", "normal"])
def test_no_verdict_lowers_the_change(daemon, verdict):
    windows = machine(400, rough=[(200, 400)])
    daemon.live(windows[:200], 0)
    assert daemon.state()["change"] < 1
    daemon.live(windows[200:300], 200)
    before = daemon.state()["change"]
    assert daemon.ask("acknowledge", alarm=daemon.alarms()[0]["alarm"], label=verdict)["ok"]
    daemon.run()
    daemon.live(windows[300:], 300)
    assert daemon.state()["change"] == pytest.approx(before, rel=0.15)
    assert before > 1.5


def test_streams_tell_their_progress_and_can_be_limited_to_the_most_changed(daemon):
    daemon.live(machine(15), 0, "new")
    daemon.live(machine(200), 0, "sound")
    daemon.live(machine(200, rough=[(150, 200)]), 0, "worn")
    assert daemon.state("new")["baseline_progress"] == 0.25
    assert daemon.state("worn")["last_time"] == time_of(199)
    assert [s["stream"] for s in daemon.ask("streams", limit=2)["streams"]] == ["worn", "sound"]


def test_it_follows_a_new_name_and_goes_with_its_stream(daemon):
    daemon.live(machine(20), 0)
    daemon.ask("rename_stream", stream="pump", to="pump-9")
    assert daemon.windows("pump-9") == 20
    daemon.ask("forget_stream", stream="pump-9")
    for stream in "pump", "pump-9":
        assert daemon.ask("trend", stream=stream)["error"]["code"] == "unknown_stream"


@pytest.mark.parametrize("channels", [["vib", "heat", "flow"], None])
def test_it_follows_a_change_of_channels(tmp_path, channels):
    daemon = Archive(tmp_path, channels=channels and CHANNELS)
    daemon.ask("classify", stream="pump", values=machine(9), times=[BEGAN] * 9)
    daemon.ask("classify", stream="pump", values=machine(9), times=[BEGAN] * 9)
    names = channels or ["a", "b", "c"]
    daemon.settings = Settings(state=daemon.settings.state, channels=names, afresh=["default"])
    daemon.start_gateway()
    daemon.run()
    daemon.live(np.ones((1, 3, 16)), 1)
    old, new = daemon.trend()
    means = [own["mean"] and round(own["mean"]) for own in old["channels"].values()]
    assert (old["windows"], means) == (18, [0, None, 30] if channels else [None] * 3)
    assert new["channels"] == {name: {"mean": 1, "deviation": 0} for name in names}


def test_a_damaged_block_costs_only_its_own_points(daemon):
    daemon.live(machine(300), 0)
    daemon.journal.sql("UPDATE trends SET crc = 0 WHERE step = 3600")
    assert daemon.ask("trend", stream="pump", points=40)["ok"]
    assert daemon.trend(points=1)[0]["windows"] == 300
    assert daemon.events("row_damaged")


def test_a_good_period_becomes_the_baseline(daemon):
    windows = machine(700, rough=[(0, 100), (600, 700)])  # it began in a bad state
    daemon.live(windows[:650], 0)
    assert daemon.state()["change"] < 1
    assert daemon.ask("reset_baseline", stream="pump", start=time_of(200), end=time_of(500))["ok"]
    assert daemon.state()["change"] > 1.5
    assert "301 windows from 2026-01-02 09:20" in daemon.events("baseline_reset")[-1]["reason"]
    assert min(result["anomaly"] for result in daemon.live(windows[650:], 650)) > 1
    assert daemon.alarms()[-1]["end"] is None


@pytest.mark.parametrize(
    ("period", "words"),
    [
        ({"start": time_of(0), "end": time_of(9)}, "keeps 10 of 'pump'"),
        ({"start": time_of(9), "end": time_of(0)}, "an end after it"),
        ({"start": time_of(9)}, "an end after it"),
    ],
)
def test_a_period_that_gives_no_baseline_changes_nothing(daemon, period, words):
    daemon.live(machine(100), 0)
    before = daemon.state()
    assert words in daemon.ask("reset_baseline", stream="pump", **period)["error"]["message"]
    assert daemon.state() == before
