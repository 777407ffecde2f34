"""One machine: its stops, its own settings, its name and its retirement."""

import numpy as np
import pytest

from sdstream.daemon.journal import retention
from sdstream.errors import InputError
from sdstream.evaluation.run import evaluate
from tests.daemon.test_kinds import (
    FIRST,
    PUMP,
    ROOM,
    Works,
    answers,
    send_readings,
    with_channels,
    worked,
)

WITH_FLOW = with_channels("flow", "radial", "axial")


def days(works):
    """Ten days of 30 running windows and 20 stopped ones. A fault begins on the sixth."""
    windows = []
    for day in range(10):
        windows += [*works.values("pump-1", 30, "bearing_fault" if day >= 5 else "normal")]
        windows += [*np.zeros((20, 3, 64))]
    return np.array(windows)


@pytest.mark.parametrize("batch", [7, 500])
def test_stopped_windows_are_answered_but_are_as_if_they_never_came(tmp_path, batch):
    works = Works(tmp_path, **WITH_FLOW, running="flow > 10")
    windows = days(works)
    is_running = windows[:, 0, 0] != 0
    results = []
    for at in range(0, len(windows), batch):
        results += works.ask("classify", stream="pump-1", values=windows[at : at + batch])[
            "results"
        ]
    alone = works.ask("classify", stream="pump-2", values=windows[is_running])["results"]
    assert [result.get("stopped", False) for result in results] == (~is_running).tolist()
    assert answers(np.array(results)[is_running]) == answers(alone)
    assert {result["anomaly"] for result in np.array(results)[~is_running]} == {None}
    (alarm,) = works.alarms(stream="pump-1")
    assert alarm["end"] is None and works.state("pump-1")["stopped"]
    assert not any("stopped" in each for each in works.ask("alarm", alarm=alarm["alarm"])["usual"])

    rows = (("pump", window, None) for window in windows)
    found = evaluate(rows, works.settings, 0, 0, channel_names=works.settings.channels)
    assert [(250 <= span.raised < 260, span.cleared) for span in found.alarms.latest] == [
        (True, None)
    ]
    assert found.sensitivities[2].raised == 1


def test_running_must_name_a_channel(tmp_path):
    with pytest.raises(InputError, match=r"running names no channel 'flw'.*'flow'"):
        Works(tmp_path, **WITH_FLOW, running="flw > 10")


def test_a_machines_own_settings_hold_at_once_and_outlast_a_restart(tmp_path):
    works = Works(tmp_path, **with_channels("radial", "axial"))
    for stream in "pump-1", "pump-2", "pump-3":
        works.feed(stream, FIRST + 40)
    for _ in range(2):
        works.ask("configure", stream="pump-1", sensitivity=0.05, description="By the door")
    works.ask("configure", stream="pump-2", on_delay=20)
    assert len(works.events("configured")) == 2
    works.restart(**with_channels("radial", "axial"))
    for stream in "pump-1", "pump-2", "pump-3":
        works.feed(stream, 10, "bearing_fault")
    assert [alarm["stream"] for alarm in works.alarms()] == ["pump-3"]

    works.ask("configure", stream="pump-1", sensitivity=None)
    state = works.state("pump-1")
    assert (state["sensitivity"], state["description"]) == (None, "By the door")
    works.feed("pump-1", 10, "bearing_fault")
    assert works.alarms()[-1]["stream"] == "pump-1"
    assert works.ask("configure", stream="pump-1", sensitivity=0)["error"]["code"] == "bad_request"
    assert works.ask("configure", stream="pump-7", on_delay=2)["error"]["code"] == "unknown_stream"


def test_a_renamed_machine_keeps_all_that_it_had(tmp_path):
    found = []
    for name in "pump-1", "pump-7":
        works = worked(tmp_path / name)
        works.ask("configure", stream="pump-1", description="Old faithful")
        (labelled,) = works.feed("pump-1", 1, labels=["normal"])
        works.feed("pump-1", 10, "bearing_fault")
        works.run()
        if name != "pump-1":
            assert works.ask("rename_stream", stream="pump-1", to=name)["ok"]
            works.sources[name] = works.sources.pop("pump-1")
        works.run()
        works.restart(**with_channels("radial", "axial"))
        said = works.feed(name, 10, "bearing_fault") + works.feed(name, 20, "imbalance")
        assert works.ask("window", stream=name, id=labelled["id"])["true_label"] == "normal"
        alarms = works.alarms(stream=name)
        assert all(name in alarm["reason"] for alarm in alarms)
        assert works.ask("acknowledge", alarm=alarms[0]["alarm"], label="worn")["ok"]
        works.run()
        scored = {each["stream"]: each for each in works.ask("metrics")["streams"]}
        assert scored.keys() == {name, "pump-2", "pump-3", "pump-9"}
        timeline = works.ask("timeline", stream=name, limit=1000)["windows"]
        assert {each["prediction"]["stream"] for each in timeline} == {name}
        kept = [(alarm["alarm"], alarm["windows"], alarm["verdict"]) for alarm in alarms]
        own = works.state(name)["description"], scored[name]["cumulative"]
        found.append((answers(said), kept, len(timeline), own))
    assert found[0] == found[1]


def test_waiting_readings_follow_a_rename_and_old_records_still_go(tmp_path, monkeypatch):
    works = worked(tmp_path)
    works.ask("rename_stream", stream="pump-3", to="pump-4")
    works.ask("rename_stream", stream="pump-4", to="pump-3")
    (window,) = send_readings(works, range(110, 140))
    assert window["radial"] == [*range(64, 128)]
    works.ask("rename_stream", stream="pump-1", to="pump-5")
    monkeypatch.setattr(retention.Retention, "horizon", lambda self: np.inf)
    works.run()
    assert works.journal.sql("SELECT count(*) FROM windows").fetchone() == (0,)


def test_data_that_is_queued_behind_a_rename_begins_a_new_stream(tmp_path):
    works = worked(tmp_path)
    works.submit("rename_stream", stream="pump-1", to="pump-7")
    assert len(works.feed("pump-1", 3)) == 3
    assert [works.state(name)["has_baseline"] for name in ("pump-1", "pump-7")] == [False, True]


def test_a_rename_takes_neither_anothers_name_nor_one_of_another_kind(tmp_path):
    works = Works(tmp_path, kinds={"pump": PUMP, "room": ROOM})
    for stream in "pump-1", "pump-2":
        works.feed(stream, 1)
    for name, said in ("pump-2", "already"), ("room-1", "another kind, 'room'"):
        assert said in works.ask("rename_stream", stream="pump-1", to=name)["error"]["message"]


def test_a_forgotten_machine_leaves_only_its_alarms(tmp_path):
    works = worked(tmp_path)
    works.feed("pump-1", 10, "bearing_fault", labels=["bearing_fault"] * 10)
    works.ask("configure", stream="pump-1", sensitivity=2)
    count = len(works.alarms(stream="pump-1"))
    works.ask("forget_stream", stream="pump-1")
    for _ in range(2):
        works.run()
        for op in "streams", "metrics":
            assert "pump-1" not in [each["stream"] for each in works.ask(op)["streams"]]
        alarms = works.alarms(stream="pump-1")
        assert (len(alarms), alarms[-1]["ended_by"]) == (count, "forgotten")
        works.restart(**with_channels("radial", "axial"))
    works.feed("pump-1", 5)
    state = works.state("pump-1")
    assert (state["has_baseline"], state["sensitivity"]) == (False, None)
