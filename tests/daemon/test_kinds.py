"""Several kinds of machine in one daemon, and channels that change."""

import time

import numpy as np
import pytest

import sdstream
from sdstream import limits
from sdstream.daemon import backup
from sdstream.daemon.journal.alarms import size as kept_size
from sdstream.daemon.loading import load_settings
from sdstream.daemon.settings import Settings
from sdstream.errors import InputError
from sdstream.shapelets import model_file
from sdstream.simulation import Pump
from tests.daemon.in_memory import InMemory

FIRST = 60
PUMP = {"streams": ["pump-*"], "channels": ["radial", "axial"], "window": 64, "rate": 64}
ROOM = {"streams": ["room-*"], "channels": ["heat"], "window": 16, "rate": "1/2"}
SHARED = {"baseline_windows": FIRST, "silent_seconds": 1e6, "shapelets": 32}
BEGAN = 1.7e9


def of_one_kind(table):
    return {name: value for name, value in table.items() if name != "streams"}


class Works(InMemory):
    """Simulated pumps. A room is one of a pump's channels, and `flow` is noise."""

    def __init__(self, folder, **settings):
        folder.mkdir(exist_ok=True)
        super().__init__(folder, **SHARED | settings)
        self.sources = {}
        self.noise = np.random.default_rng(0)
        self.run()

    def restart(self, **settings):
        self.trainer.save()
        self.settings = Settings(state=self.settings.state, **SHARED | settings)
        self.start_gateway()
        self.start_trainer()
        self.run()

    def values(self, stream, count, condition="normal"):
        """As its kind now takes them."""
        (own, *_) = [
            each
            for name, each in self.settings.by_kind().items()
            if name in (stream.partition("-")[0], "default")
        ]
        pump = self.sources.setdefault(stream, Pump(int(stream[-1])))
        windows = []
        for _ in range(count):
            radial, axial = pump.run(own.window, condition)
            flow = 30 + self.noise.normal(size=own.window)
            named = {"radial": radial, "axial": axial, "heat": 20 + radial, "flow": flow}
            windows.append([named[name] for name in own.channels])
        return np.array(windows)

    def feed(self, stream, count, condition="normal", **fields):
        values = self.values(stream, count, condition)
        return self.ask("classify", stream=stream, values=values, **fields)["results"]

    def taught(self, stream, fault, label=None):
        for condition, name in ("normal", "normal"), (fault, label or fault):
            self.feed(stream, 30, condition, labels=[name] * 30)
        self.run()

    def alarms(self, **fields):
        return self.ask("alarms", all=True, **fields)["alarms"]

    def state(self, stream):
        return {each["stream"]: each for each in self.ask("streams")["streams"]}[stream]


def answers(results):
    return [(result["label"], result["anomaly"]) for result in results]


def work(works, stream, fault):
    said = works.feed(stream, FIRST + 20)
    works.taught(f"{stream[:-1]}9", fault)
    return answers(said + works.feed(stream, 10, fault) + works.feed(stream, 20))


def test_two_kinds_answer_as_two_daemons_do(tmp_path):
    both = Works(tmp_path / "both", kinds={"pump": PUMP, "room": ROOM})
    for name, table, fault in ("pump", PUMP, "bearing_fault"), ("room", ROOM, "imbalance"):
        rate = 0.5 if name == "room" else 64
        alone = Works(tmp_path / name, **of_one_kind(table) | {"rate": rate})
        assert work(both, f"{name}-1", fault) == work(alone, f"{name}-1", fault)
        status = both.ask("status", kind=name)
        assert (status["kind"], status["kinds"]) == (name, ["pump", "room"])
        assert (status["classes"], status["model"]) == (
            ["normal", fault],
            alone.ask("status")["model"],
        )
        assert both.ask("history", kind=name)["points"][-1]["labels"] == 60
        assert both.state(f"{name}-1")["kind"] == both.alarms()[-1]["kind"] == name
    assert [alarm["alarm"] for alarm in both.alarms()] == [*range(1, len(both.alarms()) + 1)]


def test_a_kind_is_asked_for_only_where_there_are_several(tmp_path):
    works = Works(tmp_path, kinds={"pump": PUMP})
    assert works.ask("models")["ok"] and works.ask("status")["kinds"] == ["pump"]
    works.restart(kinds={"pump": PUMP, "room": ROOM})
    assert works.ask("models")["error"]["message"] == "say which kind of machine: pump, room"
    assert "'room'" in works.ask("models", kind="rom")["error"]["message"]
    assert works.ask("models", kind="room")["ok"] and works.ask("status")["ready"]


def test_a_class_is_renamed_and_dropped_in_its_own_kind_alone(tmp_path):
    works = Works(tmp_path, kinds={"pump": PUMP, "room": ROOM})
    for stream in "pump-1", "room-1":
        works.taught(stream, "imbalance", "odd")
    taught_by = time.time()
    works.ask("rename_class", kind="room", label="odd", to="hot")
    works.run()
    assert works.events("class_renamed")[0]["reason"].startswith("room: ")
    works.feed("room-1", 3)
    works.feed("pump-1", 2100)
    assert len(works.ask("worth_labelling", kind="room")["windows"]) == 3
    for kind, name in ("pump", "odd"), ("room", "hot"):
        assert works.ask("status", kind=kind)["classes"] == ["normal", name]
        assert (
            works.ask("timeline", stream=f"{kind}-1", until=taught_by)["windows"][-1]["true_label"]
            == name
        )
        assert works.ask("metrics", kind=kind)["learner"]["buffer"] == {"normal": 30, name: 30}


def test_one_request_takes_readings_of_several_kinds_and_lists_a_stranger(tmp_path):
    works = Works(tmp_path, kinds={"pump": PUMP, "room": ROOM})
    readings = [{"stream": "lamp", "channel": "on", "time": BEGAN, "value": 1}]
    for stream, table, step in ("pump-1", PUMP, 1 / 64), ("room-1", ROOM, 2):
        readings += [
            {"stream": stream, "channel": name, "time": BEGAN + at * step, "value": at % 5}
            for at in range(2 * table["window"] + 2)
            for name in table["channels"]
        ]
    results = works.ask("readings", readings=readings)["results"]
    assert {stream: len(own) for stream, own in results.items()} == {"pump-1": 2, "room-1": 2}
    assert [each["stream"] for each in works.ask("streams")["unknown_senders"]] == ["lamp"]


def test_one_kinds_flood_neither_refuses_nor_delays_another(tmp_path, monkeypatch):
    works = Works(tmp_path, kinds={"pump": PUMP, "room": ROOM})
    works.taught("pump-1", "imbalance")
    works.taught("room-1", "imbalance")
    monkeypatch.setattr(limits, "MAX_QUEUED_WINDOWS", 3000)
    flood = works.values("pump-1", 500)
    keys = [works.submit("classify", stream=f"pump-{n}", values=flood) for n in range(7)]
    key = works.submit("classify", stream="room-1", values=works.values("room-1", 1))
    works.deliver()
    assert works.replies[keys[-1]]["error"]["code"] == "busy" and works.replies[key]["ok"]
    assert [*works.replies].index(key) < [*works.replies].index(keys[2])


def test_a_daemons_state_becomes_one_kind_among_several_and_is_backed_up(tmp_path):
    works = Works(tmp_path / "state", **of_one_kind(PUMP))
    work(works, "pump-1", "bearing_fault")
    before = works.ask("status")
    alarms = [alarm | {"kind": "pump"} for alarm in works.alarms(stream="pump-1")]
    kinds = {"room": ROOM, "pump": PUMP}
    works.restart(kinds=kinds)
    works.taught("room-1", "imbalance")
    works.trainer.save()
    backup.back_up(tmp_path / "state", tmp_path / "copy")
    for daemon in works, Works(tmp_path / "copy", kinds=kinds):
        status = daemon.ask("status", kind="pump")
        assert status["kinds"] == ["room", "pump"]
        assert (status["model"], status["classes"]) == (before["model"], before["classes"])
        assert [daemon.ask("metrics", kind=k)["learner"]["labels"] for k in kinds] == [60, 60]
        assert daemon.alarms(stream="pump-1") == alarms
        assert daemon.state("pump-1")["has_baseline"]


def with_channels(*names):
    return of_one_kind(PUMP) | {"channels": [*names]}


def worked(folder):
    """With a baseline, a model, a verdict, a half-collected baseline and waiting readings."""
    works = Works(folder, **of_one_kind(PUMP))
    work(works, "pump-1", "bearing_fault")
    works.feed("pump-1", 20, "imbalance")
    works.feed("pump-1", 30)
    works.ask("acknowledge", alarm=works.alarms()[-1]["alarm"], label="normal")
    works.feed("pump-2", FIRST // 2)
    send_readings(works, range(100))
    send_readings(works, range(100, 110))
    works.run()
    return works


def send_readings(works, steps):
    """The values of the windows that they complete, by channel."""
    signs = {"radial": 1, "axial": -1, "flow": 0}
    readings = [
        {"stream": "pump-3", "channel": name, "time": BEGAN + at / 64, "value": signs[name] * at}
        for at in steps
        for name in works.settings.channels
    ]
    results = works.ask("readings", readings=readings)["results"].get("pump-3", [])
    windows = (works.ask("window", stream="pump-3", id=each["id"])["values"] for each in results)
    return [dict(zip(works.settings.channels, window, strict=True)) for window in windows]


def test_a_reordered_list_of_channels_changes_nothing(tmp_path):
    found = []
    for names in ("radial", "axial"), ("axial", "radial"):
        works = worked(tmp_path / names[0])
        (old,) = works.feed("pump-1", 1, labels=["normal"])  # which the trainer has yet to read
        works.restart(**with_channels(*names))
        said = works.feed("pump-1", 20) + works.feed("pump-1", 20, "imbalance")
        said += works.feed("pump-1", 10, "bearing_fault")
        values = works.ask("window", stream="pump-1", id=old["id"])["values"]
        learnt = works.persistent.learner.labelled_windows()[-1][2].tolist()
        assert learnt == values
        unusual = works.ask("explain", stream="pump-1", id=said[-1]["id"])["explanation"]
        first = unusual["anomaly"]["channels"][0]
        assert unusual["channel_names"][first["channel"]] == first["channel_name"]
        later = works.feed("pump-2", FIRST)[-5:]
        assert [each["anomaly"] for each in later] == pytest.approx([0.6] * 5, abs=0.3)
        reasons = [alarm["reason"] for alarm in works.alarms()]
        by_name = dict(zip(names, values, strict=True))
        found.append((answers(said), reasons, by_name, send_readings(works, range(110, 140))))
    assert found[0] == found[1] and len(found[0][-1]) == 1


def test_a_model_without_names_keeps_the_order_that_it_was_imported_with(tmp_path):
    works = Works(tmp_path, **of_one_kind(PUMP))
    conditions = "normal", "bearing_fault"
    X = np.concatenate([works.values("pump-1", 30, condition) for condition in conditions])
    model = sdstream.fit(X, np.repeat(conditions, 30), size=32)
    for _ in range(2):
        works.ask("import_model", model_file.to_bytes(model))
    works.restart(**with_channels("axial", "radial"))
    for version in 2, 1:
        works.ask("rollback", version=version)
        results = works.ask("classify", stream=f"pump-{version}", values=X[:, ::-1])["results"]
        assert [r["confidence"] for r in results] == pytest.approx(
            model.predict_proba(X).max(1), abs=1e-5
        )
        assert {result["model"] for result in results} == {version}


def test_an_added_channel_gets_its_own_baseline_and_joins_a_later_discovery(tmp_path):
    works = worked(tmp_path)
    alarms = works.alarms()
    works.restart(**with_channels("flow", "radial", "axial"))
    assert "['flow']" in works.events("channels_changed")[0]["reason"]
    (window,) = send_readings(works, range(110, 140))
    assert window["radial"] == [*range(64, 128)] and window["flow"][::63] == [None, 0]
    assert {each["label"] for each in works.feed("pump-1", FIRST + 40)} == {"normal"}
    works.feed("pump-1", 20, "imbalance")
    assert works.alarms() == alarms

    rough = works.values("pump-1", 10)
    rough[:, 0] += 5 * works.noise.normal(size=(10, 64))
    *_, last = works.ask("classify", stream="pump-1", values=rough)["results"]
    assert works.alarms()[-1]["channels"] == ["flow"]
    shown = works.ask("explain", stream="pump-1", id=last["id"])["explanation"]
    assert shown["channel_names"][shown["anomaly"]["channels"][0]["channel"]] == "flow"
    assert len(shown["channels"]) == len(shown["anomaly"]["usual"]) == 3

    for names in ("radial", "axial"), ("flow", "radial", "axial"):
        works.ask("retrain")
        works.run()
        learner = works.persistent.learner
        assert learner.promoter.versions[-1].origin.channel_names == names
        works.taught("pump-8", "bearing_fault")


def test_a_removed_channel_raises_no_alarm_and_leaves_the_classifier(tmp_path):
    works = worked(tmp_path)
    alarms = works.alarms()
    works.restart(**with_channels("radial"))
    assert works.persistent.learner.model.channel_names == ("radial",)
    assert {each["label"] for each in works.feed("pump-1", 100)} == {"normal"}
    works.feed("pump-2", FIRST + 40)
    assert works.alarms() == alarms
    works.feed("pump-1", 10, "bearing_fault")
    assert [alarm["label"] for alarm in works.alarms()[len(alarms) :]] == ["bearing_fault"]
    assert works.ask("acknowledge", alarm=alarms[0]["alarm"], label="worn")["ok"]
    works.run()
    assert not works.events("label_skipped")


def test_a_machine_may_lack_most_of_its_kinds_channels(tmp_path):
    works = Works(tmp_path, **with_channels("flow", "radial", "axial"))
    works.taught("pump-9", "bearing_fault")
    values = np.concatenate([works.values("pump-1", 150), works.values("pump-1", 10, "imbalance")])
    values[:, [0, 2]] = np.nan
    results = works.ask("classify", stream="pump-1", values=values)["results"]
    assert len(results) == 160 and all(result["model"] for result in results)
    assert [(a["cause"], a["channels"]) for a in works.alarms(stream="pump-1")] == [
        ("unusual", ["radial"])
    ]


@pytest.mark.parametrize("change", [{"window": 32}, {"rate": 128}])
def test_another_window_or_rate_is_refused_until_that_kind_may_start_afresh(tmp_path, change):
    works = Works(tmp_path, kinds={"pump": PUMP, "room": ROOM})
    work(works, "pump-1", "bearing_fault")
    work(works, "room-1", "imbalance")
    numbers = [alarm["alarm"] for alarm in works.alarms()]
    kinds = {"pump": PUMP | change, "room": ROOM}
    with pytest.raises(
        InputError, match=f"'pump' the {min(change)} has changed from 64 .*afresh=pump"
    ):
        works.restart(kinds=kinds)
    for _ in range(2):
        works.restart(kinds=kinds, afresh=["pump"])
        assert [alarm["alarm"] for alarm in works.alarms()] == numbers
        assert [works.state(s)["has_baseline"] for s in ("pump-1", "room-1")] == [False, True]
        assert [works.ask("status", kind=k)["model"] is None for k in kinds] == [True, False]
    assert len(works.events("baseline_reset")) == 2
    assert work(works, "pump-1", "looseness")[-1][0] == "normal"


@pytest.mark.parametrize(
    ("table", "said"),
    [
        ("[kinds.pump]\nwindow = 10", "kinds.pump: a kind needs a list of its streams"),
        ('[kinds.pump]\nstreams = ["p*"]\nwindw = 10', "kinds.pump: there is no setting 'windw'"),
        ('[kinds.pump]\nstreams = ["p*"]\nworkers = 2', "all kinds share the setting workers"),
        ('[kinds.pump]\nstreams = ["p*"]\nwindow = 1', "kinds.pump: window must be"),
        ('[kinds.pump]\nstreams = ["p*"]\nrunning = "fast"', "running must be a channel, < or >"),
        ('[kinds.default]\nstreams = ["p*"]', "stands for the streams of no kind"),
        ('[kinds."a b"]\nstreams = ["p*"]', "kinds must be a table"),
    ],
)
def test_a_faulty_kind_is_refused_with_its_cause(tmp_path, table, said):
    (path := tmp_path / "plant.toml").write_text(table)
    with pytest.raises(InputError, match=said):
        load_settings(path)


@pytest.mark.parametrize(
    "change",
    [with_channels("radial"), of_one_kind(PUMP) | {"window": 32, "afresh": ["default"]}],
    ids=["cut", "dropped"],
)
def test_the_room_of_kept_windows_is_counted_anew_when_they_change(tmp_path, change):
    works = worked(tmp_path)
    before = kept_size(works.journal)
    works.restart(**change)
    query = "SELECT total(length(record) + length(example)) FROM alarm_windows"
    assert before > kept_size(works.journal) == works.journal.sql(query).fetchone()[0]
