"""Answers from before a rename read under today's names, and labels are counted where they are."""

import pytest

from sdstream.simulation import machine_windows
from tests.daemon.in_memory import InMemory
from tests.daemon.test_alarms import BEARING, FIRST, Plant

X, y = machine_windows(40, seed=1)
SWAP = [("imbalance", "spare"), ("looseness", "imbalance"), ("spare", "looseness")]


@pytest.fixture
def daemon(tmp_path):
    started = InMemory(tmp_path, rediscover=False)
    started.teach(100)
    return started


def rename(daemon, *pairs):
    for old, new in pairs:
        assert daemon.ask("rename_class", label=old, to=new)["ok"]


def shown(daemon, op="timeline", **fields):
    windows = daemon.ask(op, stream="late", **fields)["windows"]
    return {window["prediction"]["id"]: window["prediction"]["label"] for window in windows}


def serve(daemon):
    results = daemon.ask("classify", stream="late", values=X)["results"]
    return {result["id"]: result["label"] for result in results}


@pytest.mark.parametrize(
    ("pairs", "names"),
    [
        ([("imbalance", "a"), ("a", 7)], {"imbalance": 7}),
        (SWAP, {"imbalance": "looseness", "looseness": "imbalance"}),
        ([("imbalance", "looseness")], {"imbalance": "looseness"}),
    ],
    ids=["twice", "swapped", "merged"],
)
def test_earlier_answers_are_shown_explained_and_scored_under_todays_names(daemon, pairs, names):
    served = serve(daemon)
    assert names.keys() <= set(served.values())
    today = {id: names.get(label, label) for id, label in served.items()}
    rename(daemon, *pairs)
    daemon.run()
    daemon.start_gateway()
    daemon.run()

    assert shown(daemon) == shown(daemon, "signal") == today
    assert shown(daemon, "worth_labelling").items() <= today.items()
    id = next(id for id in served if served[id] == "imbalance")
    window = daemon.ask("window", stream="late", id=id)
    chances = window["probabilities"]
    assert window["prediction"]["label"] == today[id]
    assert max(chances, key=chances.get) == str(today[id])
    assert sum(chances.values()) == pytest.approx(1)
    explained = daemon.ask("explain", stream="late", id=id)
    assert explained["served"] == explained["explanation"]["label"] == today[id]
    records = daemon.ask("read", types=["prediction"])["records"]
    assert {r["id"]: r["label"] for r in records if r["stream"] == "late"} == served

    daemon.ask("label", stream="late", ids=[*today], labels=[*today.values()])
    daemon.run()
    assert daemon.ask("metrics")["learner"]["cumulative"]["accuracy"] == 1


def test_a_rename_holds_while_the_model_lags_and_ends_when_the_name_is_used_anew(daemon):
    trainer, daemon.trainer = daemon.trainer, None
    rename(daemon, ("imbalance", "wobble"))
    lagging = [id for id, label in serve(daemon).items() if label == "imbalance"]
    daemon.ask("classify", stream="last", values=X[y.index("imbalance")])
    assert daemon.ask("streams")["streams"][-1]["label"] == "wobble"
    daemon.trainer = trainer
    daemon.run()
    rename(daemon, ("looseness", "imbalance"))
    daemon.run()
    later = serve(daemon)
    now = shown(daemon)
    assert {now[id] for id in lagging} == {"wobble"}
    assert "imbalance" in later.values() and later.items() <= now.items()


def test_the_windows_that_an_alarm_keeps_follow_a_rename(tmp_path):
    plant = Plant(tmp_path)
    plant.healthy(FIRST + 50)
    plant.verdict(*plant.episode(BEARING[:30]), "rub")
    (alarm,) = plant.episode(BEARING[30:60])
    rename(plant, ("rub", "race"))
    plant.run()
    kept = plant.ask("alarm", alarm=alarm["alarm"])["windows"]
    assert {record["label"] for record in kept} == {"race"}
    assert set(shown(plant, "signal", alarm=alarm["alarm"]).values()) - {None} == {"race"}


def test_labels_are_counted_by_stream_and_class_though_no_model_answered(daemon):
    def counts():
        daemon.run()
        metrics = daemon.ask("metrics")
        return metrics["streams"][0]["labels"], metrics["learner"]["class_labels"]

    truth = machine_windows(100, seed=0)[1]
    assert counts() == (100, {name: truth.count(name) for name in truth})
    first = daemon.ask("timeline")["windows"][truth.index("normal")]["prediction"]["id"]
    assert daemon.ask("label", stream="pump", id=first, label=None)["previous"] == ["normal"]
    rename(daemon, ("imbalance", "looseness"))
    daemon.ask("drop_class", label="looseness")
    daemon.teach(5, seed=2)
    left = truth.count("normal") - 1 + truth.count("bearing_fault") + 5
    total, by_class = counts()
    assert total == sum(by_class.values()) == left


def test_a_class_goes_though_a_model_with_it_was_on_its_way(tmp_path):
    plant = Plant(tmp_path)
    plant.healthy(FIRST + 50)
    (alarm,) = plant.episode(BEARING[:30])
    plant.ask("acknowledge", alarm=alarm["alarm"], label="rub")
    while plant.persistent.version is None:
        plant.run(0.1)
    assert plant.ask("status")["model"] is None
    plant.verdict(alarm, None)
    status = plant.ask("status")
    assert (status["model"], status["classes"]) == (None, [])
