"""Alarms in the daemon: one for each episode, their verdicts, and what those teach."""

import re
import sqlite3
import time

import numpy as np
import pytest

from sdstream.daemon.journal import alarms as stored
from sdstream.daemon.journal import retention, watches
from sdstream.evaluation.run import evaluate
from sdstream.monitoring.alarms.writing import PARAMETERS
from sdstream.simulation import machine_windows
from tests.daemon.in_memory import InMemory

X, y = map(np.asarray, machine_windows(4000, seed=5))
HEALTHY, BEARING, LOOSE = (X[y == name] for name in ("normal", "bearing_fault", "looseness"))
BEARING, LOOSE = 1.5 * BEARING, 1.5 * LOOSE
FIRST, ON, OFF = 100, 4, 10


class Plant(InMemory):
    """Each stream's windows are a second apart."""

    def __init__(self, folder, **settings):
        super().__init__(folder, **{"baseline_windows": FIRST, "channels": ["x", "y"], **settings})
        self.sent, self._healthy = {}, 0
        self.run()

    def feed(self, windows, stream="pump", **fields):
        first = self.sent.get(stream, 0)
        self.sent[stream] = first + len(windows)
        times = [*range(first, first + len(windows))]
        return self.ask("classify", stream=stream, values=windows, times=times, **fields)

    def healthy(self, count=30, stream="pump"):
        self._healthy += count
        return self.feed(
            HEALTHY.take(range(self._healthy - count, self._healthy), 0, mode="wrap"), stream
        )

    def episode(self, windows, stream="pump"):
        """The alarms that a fault raises, once it is over."""
        before = len(self.alarms(all=True))
        self.feed(windows, stream)
        self.healthy(stream=stream)
        return self.alarms(all=True)[before:]

    def alarms(self, **fields):
        return self.ask("alarms", **fields)["alarms"]

    def verdict(self, alarm, label):
        reply = self.ask("acknowledge", alarm=alarm["alarm"], label=label)
        self.run()
        return reply

    def told(self):
        return [
            (r.kind, r.figures["alarm"])
            for r in self.published
            if "alarm" in getattr(r, "figures", ())
        ]


@pytest.fixture
def plant(tmp_path):
    started = Plant(tmp_path)
    started.healthy(FIRST + 50)
    return started


@pytest.fixture
def wall(monkeypatch):
    """Lets a plant's time pass on the wall clock too."""
    began = time.time()

    def follow(plant):
        monkeypatch.setattr(time, "time", lambda: began + plant.now)
        return plant

    return follow


def test_a_fault_is_one_alarm_from_its_first_window_to_its_last(plant):
    plant.feed(BEARING[: ON - 1])
    assert not plant.alarms()
    plant.feed(BEARING[ON - 1 : 20])
    (alarm,) = plant.alarms()
    assert (alarm["alarm"], alarm["stream"], alarm["cause"]) == (1, "pump", "unusual")
    assert (alarm["label"], alarm["start"], alarm["end"]) == (None, 150, None)
    assert not alarm["acknowledged"] and alarm["anomaly"] > 1
    assert plant.ask("status")["open_alarms"] == 1
    plant.healthy(OFF - 1)
    assert plant.alarms()[0]["end"] is None
    plant.healthy(1)
    (alarm,) = plant.alarms()
    assert (alarm["end"], alarm["windows"]) == (169, 20)
    assert plant.told() == [("alarm_raised", 1), ("alarm_cleared", 1)]


def test_a_fault_that_flickers_is_one_alarm_and_a_blip_is_none(plant):
    for at in range(10):
        plant.feed(BEARING[at : at + 1])
        plant.healthy(3)
    assert not plant.alarms()
    for at in range(0, 50, 5):
        plant.feed(BEARING[at : at + 5])
        plant.healthy(OFF - 2)
    assert len(plant.alarms()) == 1


def test_alarms_depend_neither_on_batches_nor_on_crashes_and_are_those_of_evaluate(tmp_path):
    parts = HEALTHY[:150], BEARING[:70], HEALTHY[150:180], LOOSE[:9], HEALTHY[180:200]
    windows, found = np.concatenate(parts), []
    for batch, crashes in (300, False), (7, False), (3, True):
        (folder := tmp_path / str(batch)).mkdir()
        plant = Plant(folder)
        for at in range(0, len(windows), batch):
            plant.feed(windows[at : at + batch])
            if crashes and at >= 145:
                plant.start_gateway()
                plant.run(0.1)
        kept = [plant.ask("alarm", alarm=a["alarm"]) for a in plant.alarms()]
        found.append(
            [
                (
                    k["alarm"]["start"],
                    k["alarm"]["end"],
                    [w["start"] for w in k["usual"] + k["windows"]],
                )
                for k in kept
            ]
        )
        assert plant.told() == [
            (kind, n) for n in (1, 2) for kind in ("alarm_raised", "alarm_cleared")
        ]
    assert found[0] == found[1] == found[2]
    spans = evaluate([("pump", w, None) for w in windows], plant.settings, 0, 0).alarms.latest
    assert [(s.raised - ON + 1, s.cleared - OFF) for s in spans] == [each[:2] for each in found[0]]


def test_a_transaction_that_fails_leaves_no_alarm_behind(plant, monkeypatch):
    def fail(*_):
        raise sqlite3.OperationalError("database or disk is full")

    with monkeypatch.context() as patched:
        patched.setattr(watches, "save", fail)
        assert plant.feed(BEARING[:10])["error"]["code"] == "disk_full"
    plant.healthy()
    assert not plant.alarms() and not plant.told()
    assert len(plant.episode(BEARING[:10])) == 1


def test_acknowledging_keeps_the_note_and_a_repeat_changes_nothing(plant):
    plant.episode(BEARING[:10])
    first = plant.ask("acknowledge", alarm=1, note="outer race")
    assert first["alarm"]["acknowledged"] and first["alarm"]["note"] == "outer race"
    assert plant.ask("acknowledge", alarm=1, note="outer race") == first
    assert plant.ask("acknowledge", alarm=1) == first
    assert plant.told().count(("alarm_acknowledged", 1)) == 1
    assert not plant.alarms() and plant.alarms(all=True) == [first["alarm"]]
    assert plant.ask("status")["classes"] == []
    assert plant.ask("acknowledge", alarm=2)["error"]["code"] == "unknown_alarm"


def test_a_named_fault_is_raised_under_its_name_on_another_stream(plant):
    plant.healthy(FIRST + 50, "other")
    (alarm,) = plant.episode(BEARING[:30])
    assert plant.verdict(alarm, "bearing_fault")["changed"] == 30
    status = plant.ask("status")
    assert set(status["classes"]) == {"bearing_fault", "normal"} and status["model"]
    assert status["learner"]["labels"] == 30  # and not the usual windows, which were only assumed
    (again,) = plant.episode(BEARING[100:120], "other")
    assert (again["cause"], again["label"]) == ("class", "bearing_fault")
    plant.healthy(200)
    assert len(plant.alarms(all=True)) == 2


def test_normal_stops_a_false_alarm_until_the_verdict_is_corrected(plant):
    (alarm,) = plant.episode(1.8 * HEALTHY[500:540])
    plant.verdict(alarm, "normal")
    plant.start_gateway()
    plant.run()
    assert not plant.episode(1.8 * HEALTHY[540:580])
    assert len(plant.episode(2 * LOOSE[:10])) == 1
    assert plant.verdict(alarm, None)["alarm"]["verdict"] is None
    assert plant.ask("status")["learner"]["labels"] == 0
    assert len(plant.episode(1.8 * HEALTHY[540:580])) == 1


def test_a_corrected_verdict_moves_its_labels_and_spares_a_windows_own(plant):
    (alarm,) = plant.episode(BEARING[:20])
    own, other = (w["id"] for w in plant.ask("alarm", alarm=1)["windows"][:2])
    plant.ask("label", stream="pump", id=own, label="start_up")
    assert plant.verdict(alarm, "rub")["changed"] == 19
    assert plant.verdict(alarm, "bearing_fault")["changed"] == 19
    buffer = plant.ask("status")["learner"]["buffer"]
    assert (buffer["start_up"], buffer["bearing_fault"], buffer.get("rub")) == (1, 19, None)
    labels = [plant.ask("window", stream="pump", id=id)["true_label"] for id in (own, other)]
    assert labels == ["start_up", "bearing_fault"]
    assert "'rub' is withdrawn" in plant.events("alarm_acknowledged")[-1]["reason"]


def test_a_verdict_is_learnt_after_the_journal_has_let_the_windows_go(plant, monkeypatch):
    (alarm,) = plant.episode(BEARING[:500])
    kept = plant.ask("alarm", alarm=1)
    assert PARAMETERS.most_windows // 2 <= len(kept["windows"]) <= PARAMETERS.most_windows
    assert kept["windows"][-1]["start"] > 600 and kept["usual"][-1]["start"] < 150
    with monkeypatch.context() as patched:
        patched.setattr(retention.Retention, "horizon", lambda _: time.time() + 1)
        plant.run()
    assert not plant.ask("timeline", stream="pump")["windows"]
    assert plant.verdict(alarm, "bearing_fault")["changed"] == len(kept["windows"])
    asked = {"stream": "pump", "id": kept["windows"][0]["id"]}
    window = plant.ask("window", **asked)
    assert window["true_label"] == "bearing_fault" and np.allclose(window["values"], BEARING[0])
    assert plant.ask("explain", **asked)["explanation"]["anomaly"]["score"] > 1
    assert plant.episode(BEARING[600:620])[0]["label"] == "bearing_fault"


def test_a_verdict_on_an_open_alarm_raises_no_second_one(plant):
    plant.feed(BEARING[:20])
    plant.verdict(plant.alarms()[0], "bearing_fault")
    assert not plant.episode(BEARING[20:120])
    (alarm,) = plant.alarms(all=True)
    assert (alarm["label"], alarm["raised_as"], alarm["windows"]) == ("bearing_fault", None, 120)


def test_a_renamed_or_dropped_class_reaches_the_alarms(plant):
    plant.verdict(plant.episode(BEARING[:30])[0], "baering")
    plant.feed(BEARING[30:40])
    plant.ask("rename_class", label="baering", to="bearing")
    plant.run()
    assert not plant.episode(BEARING[40:100])
    assert [alarm["label"] for alarm in plant.alarms(all=True)] == ["bearing", "bearing"]
    assert "'bearing'" in plant.alarms()[0]["reason"]
    plant.ask("drop_class", label="bearing")
    assert [alarm["label"] for alarm in plant.alarms(all=True)] == [None, "bearing"]
    assert plant.verdict({"alarm": 1}, "rub")["changed"] == 30


def test_a_verdict_keeps_to_the_declared_classes(tmp_path):
    plant = Plant(tmp_path, classes=["ok", "rub"])
    plant.healthy(FIRST + 50)
    (alarm,) = plant.episode(BEARING[:10])
    assert plant.verdict(alarm, "rubb")["error"]["code"] == "unknown_class"
    assert not plant.alarms()[0]["acknowledged"]
    plant.verdict(alarm, "rub")
    assert plant.ask("status")["learner"]["buffer"] == {"rub": 10}


def test_a_dead_channel_is_a_sensor_alarm_and_nothing_else_until_it_is_called_normal(plant):
    dead = HEALTHY[-20:].copy()
    dead[:, 1] = 0
    (alarm,) = plant.episode(dead)
    assert (alarm["cause"], alarm["channels"]) == ("sensor", ["y"])
    assert plant.verdict(alarm, "cable_cut")["changed"] == 0
    assert plant.ask("status")["classes"] == []
    plant.verdict(alarm, "normal")
    plant.healthy(100)
    assert not plant.episode(dead)


def test_a_dead_channel_does_not_stop_the_others_from_being_watched(plant):
    dead = BEARING[:20].copy()
    dead[:, 1] = 0
    found = {alarm["cause"]: alarm["channels"] for alarm in plant.episode(dead)}
    assert found == {"sensor": ["y"], "unusual": ["x"]}


def test_an_alarm_and_its_event_say_what_differs(plant):
    (alarm,) = plant.episode(HEALTHY[-10:] * [[1], [5]])
    assert (alarm["channels"], alarm["ended_by"]) == (["y"], None)
    times = re.fullmatch(r"'y' of 'pump' \w+ (.*) times as \w+ as usual", alarm["reason"])
    assert float(times[1]) == pytest.approx(5, rel=0.25)
    assert plant.events("alarm_raised")[0]["reason"] == alarm["reason"]


def test_a_lasting_step_settles_across_a_crash_and_still_waits_for_a_person(plant):
    for part in np.split(HEALTHY[-120:], 12):
        plant.feed(part + np.array([[0], [10]]))
        plant.start_gateway()
        plant.run(0.1)
    (alarm,) = plant.alarms()
    assert (alarm["ended_by"], alarm["channels"]) == ("settled", ["y"])
    assert "new usual" in plant.events("alarm_cleared")[0]["reason"]
    status = plant.ask("status")
    assert (status["open_alarms"], status["unacknowledged_alarms"]) == (0, 1)


def test_a_missing_channel_is_a_sensor_alarm_though_its_windows_get_no_answer(tmp_path):
    plant = Plant(tmp_path, window=128)
    plant.ask("samples", values=np.hstack(HEALTHY[:150]))
    values = np.hstack(HEALTHY[150:160]).astype(object)
    values[0, np.arange(1280) % 128 > 0] = values[1, ::8] = None
    assert plant.ask("samples", values=values)["skipped"] == 10
    (alarm,) = plant.alarms()
    assert (alarm["cause"], alarm["channels"], alarm["windows"]) == ("sensor", ["x"], 10)


def test_silence_is_one_alarm_across_crashes(plant):
    plant.run(62, step=1)
    for _ in range(2):
        plant.start_gateway()
        plant.run(3, step=1)
    assert [(alarm["cause"], alarm["end"]) for alarm in plant.alarms()] == [("silent", None)]
    plant.healthy(1)
    plant.run(1, step=1)
    plant.start_gateway()
    plant.run(3, step=1)
    assert plant.told() == [("alarm_raised", 1), ("alarm_cleared", 1)]


def test_a_silence_that_was_called_normal_may_come_again_but_not_a_longer_one(tmp_path, wall):
    plant = wall(Plant(tmp_path, silent_seconds=5))
    plant.healthy(1)
    plant.run(20, step=1)
    plant.verdict(plant.alarms()[0], "normal")
    for _ in range(30):
        plant.healthy(1)
        plant.run(0.1)
    plant.run(25, step=1)
    assert not plant.alarms()
    plant.run(15, step=1)
    assert [alarm["alarm"] for alarm in plant.alarms()] == [2]


def test_a_muted_stream_raises_nothing_until_the_mute_ends(plant, wall):
    wall(plant).feed(BEARING[:10])
    assert plant.ask("mute", stream="pump", seconds=100)["ok"]
    assert "muted" in plant.events("alarm_cleared")[0]["reason"]
    assert plant.alarms()[0]["ended_by"] == "muted"
    plant.start_gateway()
    plant.run(80, step=1)
    plant.feed(BEARING[10:20])
    assert plant.ask("streams")["streams"][0]["muted_until"] == pytest.approx(time.time() + 20)
    assert len(plant.alarms()) == 1
    plant.run(21, step=1)
    plant.feed(BEARING[20:30])
    assert len(plant.alarms()) == 2
    assert plant.ask("mute", stream="pmup", seconds=1)["error"]["code"] == "unknown_stream"


def test_a_new_baseline_and_a_forgotten_stream_end_their_alarms(plant, monkeypatch):
    plant.feed(BEARING[:10])
    plant.ask("reset_baseline", stream="pump")
    assert [(alarm["end"], alarm["ended_by"]) for alarm in plant.alarms()] == [(159, "reset")]
    monkeypatch.setattr(retention.Retention, "horizon", lambda _: time.time() + 1)
    plant.run(70, step=1)
    assert not plant.ask("streams")["streams"] and not plant.ask("status")["open_alarms"]
    assert not stored.silences(plant.journal)


def test_the_list_gives_open_alarms_first_and_by_stream_and_time(plant, wall):
    wall(plant).healthy(FIRST + 50, "other")
    plant.feed(BEARING[:10], "other")
    for _ in range(3):
        plant.run(1)
        plant.episode(BEARING[:10])
    reply = plant.ask("alarms", limit=2)
    assert ([alarm["alarm"] for alarm in reply["alarms"]], reply["total"]) == ([1, 4], 4)
    assert len(plant.alarms(stream="pump")) == 3
    assert len(plant.alarms(since=time.time() - 1.5)) == 3


def test_the_timeline_reaches_back_to_a_time(plant):
    plant.healthy(50)
    found = plant.ask("timeline", stream="pump", until=160, limit=20)["windows"]
    assert [each["prediction"]["end"] for each in found] == [*range(141, 161)]
    assert plant.ask("timeline", until=160)["error"]["code"] == "bad_request"


def test_old_alarms_make_room_and_acknowledged_ones_lose_their_windows_first(plant, monkeypatch):
    for _ in range(4):
        plant.episode(BEARING[:10])
    plant.ask("acknowledge", alarm=3)
    with plant.journal.transaction():
        stored.prune(plant.journal, stored.size(plant.journal) - 1)
    assert [len(plant.ask("alarm", alarm=n)["windows"]) for n in (1, 2, 3, 4)] == [10, 10, 0, 10]
    assert plant.verdict({"alarm": 3}, "rub")["changed"] == 0
    monkeypatch.setattr(stored, "MOST_CLEARED", 0)
    with plant.journal.transaction():
        stored.prune(plant.journal, 1e9)
    assert not plant.journal.sql("SELECT 1 FROM alarm_windows").fetchall()
    assert [alarm["alarm"] for alarm in plant.episode(BEARING[:10])] == [5]


def test_an_outage_is_not_taken_for_a_streams_pace(plant):
    for seconds in 1, 1, 1, 86_400:
        plant.run(seconds, step=seconds)
        plant.healthy(1)
    plant.run(180, step=5)
    assert [alarm["end"] is None for alarm in plant.alarms()] == [False, True]


def test_a_stream_that_slows_down_for_good_is_soon_left_alone(plant):
    for seconds in [1] * 3 + [3600] * 10:
        plant.run(seconds, step=seconds)
        plant.healthy(1)
    assert len(plant.events("stream_silent")) <= 4


def test_a_windows_own_label_is_spared_after_the_journal_has_let_it_go(plant, monkeypatch):
    plant.feed(BEARING[:1], labels=["start_up"])
    (alarm,) = plant.episode(BEARING[1:20])
    ids = [w["id"] for w in plant.ask("alarm", alarm=1)["windows"][:4]]
    plant.ask("label", stream="pump", id=ids[1], label="rub")
    assert plant.verdict(alarm, "rub")["changed"] == 18
    plant.ask("label", stream="pump", id=ids[2], label="start_up")
    with monkeypatch.context() as patched:
        patched.setattr(retention.Retention, "horizon", lambda _: time.time() + 1)
        plant.run()
    plant.ask("rename_class", label="start_up", to="start")
    assert plant.verdict(alarm, "bearing_fault")["changed"] == 17
    labels = [plant.ask("window", stream="pump", id=id)["true_label"] for id in ids]
    assert labels == ["start", "rub", "start", "bearing_fault"]
    buffer = plant.ask("status")["learner"]["buffer"]
    assert (buffer["start"], buffer["rub"], buffer["bearing_fault"]) == (2, 1, 17)


@pytest.mark.parametrize("missing", [[0, 15, 30, 45], range(10), range(50, 60)])
def test_skipped_windows_count_in_their_order_whatever_the_batches(tmp_path, missing):
    windows, found = HEALTHY[150:210].copy(), []
    windows[missing] = np.nan
    for batch in 1, 60:
        (folder := tmp_path / str(batch)).mkdir()
        plant, scores = Plant(folder, window=128), []
        plant.ask("samples", values=np.hstack(HEALTHY[:150]))
        for at in range(0, 60, batch):
            results = plant.ask("samples", values=np.hstack(windows[at : at + batch]))["results"]
            scores += [result["anomaly"] for result in results]
        (state,) = plant.ask("streams")["streams"]
        alarms = [(alarm["windows"], alarm["end"] is None) for alarm in plant.alarms()]
        found.append((alarms, state["failed_channels"], scores))
    assert found[0] == found[1]


def test_a_stuck_channel_does_not_work_again_while_the_others_are_missing(tmp_path):
    plant = Plant(tmp_path, window=128)
    plant.ask("samples", values=np.hstack(HEALTHY[:150]))
    values = np.hstack(HEALTHY[150:180])
    values[1] = 3
    plant.ask("samples", values=values)
    values[0, np.arange(3840) % 128 > 0] = values[1, ::8] = np.nan
    assert plant.ask("samples", values=values)["skipped"] == 30
    assert not plant.events("sensor_recovered")


@pytest.mark.parametrize("second", [None, "rub"])
def test_taking_back_normal_on_an_open_alarm_raises_no_second_one(plant, second):
    plant.verdict(plant.episode(BEARING[:40])[0], "bearing_fault")
    plant.feed(BEARING[40:50])
    (alarm,) = plant.alarms()
    assert alarm["cause"] == "class"
    plant.verdict(alarm, "normal")
    plant.verdict(alarm, second)
    assert not plant.episode(BEARING[50:120])


@pytest.mark.parametrize(
    ("label", "to", "normal", "warning"),
    [
        ("normal", "healthy", ["normal"], "no class is left in the setting normal"),
        ("normal", None, ["normal"], "no class is left in the setting normal"),
        ("normal", "healthy", ["normal", "looseness"], "'healthy' is not in the setting normal"),
        ("normal", "healthy", ["normal", "healthy"], None),
        ("normal", None, ["normal", "looseness"], None),
        ("looseness", "loose", ["normal"], None),
    ],
)
def test_taking_a_class_out_of_normal_comes_with_a_warning(tmp_path, label, to, normal, warning):
    plant = Plant(tmp_path, normal=normal)
    plant.feed(X[:2], labels=["normal", "looseness"])
    assert (
        plant.ask("rename_class", label=label, to=to)
        if to
        else plant.ask("drop_class", label=label)
    )["ok"]
    (event,) = plant.events("class_renamed" if to else "class_dropped")
    assert warning in event["reason"] if warning else "setting" not in event["reason"]


def test_withdrawing_a_verdict_on_a_sensor_leaves_the_earlier_ones(plant):
    dead = HEALTHY[:100].copy()
    dead[:, 1] = 0

    def sensor_alarms(count):
        return [alarm for alarm in plant.episode(dead[:count]) if alarm["cause"] == "sensor"]

    for count in 10, 100:
        (alarm,) = sensor_alarms(count)
        plant.verdict(alarm, "normal")
        plant.healthy(400)
    plant.verdict(alarm, None)
    assert not sensor_alarms(10)
    assert sensor_alarms(100)


def test_a_stream_is_not_forgotten_while_it_is_muted(plant, wall, monkeypatch):
    wall(plant).ask("mute", stream="pump", seconds=300)
    monkeypatch.setattr(retention.Retention, "horizon", lambda _: time.time() - 100)
    plant.run(290, step=5)
    assert plant.ask("streams")["streams"][0]["muted_until"] and not plant.alarms()
    plant.run(50, step=5)
    assert [(alarm["cause"], alarm["end"]) for alarm in plant.alarms()] == [("silent", None)]
    plant.run(100, step=5)
    assert not plant.ask("streams")["streams"]
