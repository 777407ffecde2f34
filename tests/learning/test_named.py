"""Each class of river that the settings may name, against river fed by hand."""

import numpy as np
import pytest
from msgspec.structs import replace
from river import drift
from river import metrics as river

from sdstream.daemon.trainer.renaming import change_class
from sdstream.errors import InputError
from sdstream.evaluation.run import evaluate
from sdstream.learning import drift as policies
from sdstream.learning import named, snapshot
from sdstream.learning.drift import DriftPolicy
from sdstream.learning.learner import Learner
from sdstream.learning.named import ScoredAnswer
from tests.daemon.in_memory import InMemory
from tests.learning.feeding import ManualExecutor, small, tones
from tests.learning.test_drift import answers, errors
from tests.learning.test_metrics import scorer, served

WEIGHTS = {"a": 1, "b": 2, "c": 0.5, "z": 3}
ARGUMENTS = {
    "MultiFBeta": {"betas": WEIGHTS, "weights": WEIGHTS},
    "RollingPRAUC": {"window_size": 15},
    **{f"{kind}FBeta": {"beta": 2} for kind in ("", "Macro", "Micro", "Weighted")},
}
TUNED = {
    "adwin": lambda: drift.ADWIN(clock=16),
    "page_hinkley": lambda: drift.PageHinkley(threshold=15, delta=0.02, mode="up"),
    "fhddm": lambda: drift.binary.FHDDM(confidence_level=1e-4),
    "KSWIN": lambda: drift.KSWIN(seed=0),
}


def is_binary(name):
    return issubclass(getattr(river, name), river.base.BinaryMetric)


def table(name, positive="b"):
    return {"name": name, **ARGUMENTS.get(name, {})} | (
        {"pos_val": positive} if is_binary(name) else {}
    )


def by_hand(name, examples, positive=("b",)):
    metric = getattr(river, name)(**ARGUMENTS.get(name, {}))
    for each in examples:
        if not is_binary(name):
            metric.update(each.label, each.served if metric.requires_labels else each.probabilities)
        elif metric.requires_labels:
            metric.update(each.label in positive, each.served in positive)
        else:
            metric.update(each.label in positive, sum(each.probabilities[c] for c in positive))
    return pytest.approx(metric.get(), abs=1e-9)


def labelled(keys):
    """Rightly answered more often than by chance."""
    return [served(key, served(key, None).served if key % 2 else "abc"[key % 3]) for key in keys]


def figures(learner):
    report = learner.report()
    return [*report.cumulative.metrics.values(), *report.rolling.metrics.values()]


def restarted(learner, **changes):
    settings = replace(learner.settings, **changes)
    return snapshot.restore(snapshot.save(learner), settings, ManualExecutor())


def renamed(example, old, new):
    chances = {}
    for name, chance in example.probabilities.items():
        name = new if name == old else name
        chances[name] = chances.get(name, 0) + chance
    label, answer = (new if name == old else name for name in (example.label, example.served))
    return replace(example, label=label, served=answer, probabilities=chances)


@pytest.mark.parametrize("name", named.METRICS)
def test_a_metric_is_rivers_through_corrections_a_restart_a_rename_and_a_drop(name):
    learner = scorer(metrics=[table(name)], rolling_labels=30)
    assert figures(learner) == [None, None]
    examples = labelled(range(90))
    learner.learn(examples[:60])
    learner = restarted(learner)
    for key, label in (4, "c"), (6, None), (52, "a"), (54, None), (58, "c"):
        examples[key] = served(key, label, examples[key].label)
        learner.learn([examples[key]])
    change_class(learner, "a", "z")
    examples = [renamed(each, "a", "z") for each in examples if each.label]
    learner.learn([each for each in examples if 60 <= each.key < 70])
    learner = restarted(learner)
    learner.learn(examples[-20:])
    assert figures(learner) == [by_hand(name, examples), by_hand(name, examples[-30:])]
    assert b"river" not in snapshot.save(learner)

    change_class(learner, "c", None)
    kept = ARGUMENTS.get(name, {}).get("window_size")
    spans = (
        (examples[-max(kept, 30) :], examples[-max(kept, 30) :])
        if kept
        else (examples, examples[-30:])
    )
    total, latest = ([each for each in span if each.label != "c"] for span in spans)
    assert figures(learner) == [by_hand(name, total), by_hand(name, latest[-30:])]


@pytest.mark.filterwarnings("ignore:ROCAUC:DeprecationWarning")
@pytest.mark.parametrize("arguments", [{"n_thresholds": 21}, {"decimals": 1}])
def test_a_coarser_roc_auc_is_rivers_too(monkeypatch, arguments):
    monkeypatch.setitem(ARGUMENTS, "ROCAUC", arguments)
    learner = scorer(metrics=[table("ROCAUC")])
    learner.learn(examples := labelled(range(90)))
    assert figures(learner) == [by_hand("ROCAUC", examples)] * 2


def test_the_total_roc_auc_stays_small_and_can_still_take_labels_back(monkeypatch):
    monkeypatch.setattr("sdstream.learning.metrics.MAX_CHANCE_CELLS", 200)
    learner = scorer(metrics=[table("ROCAUC")])
    learner.learn(examples := labelled(range(900)))
    learner = restarted(learner)
    (tally,) = learner.tracker.metrics.overall.by_chance.values()
    assert len(tally.cells) <= 200
    assert figures(learner)[0] == pytest.approx(by_hand("ROCAUC", examples).expected, abs=0.002)
    learner.learn([served(each.key, None, each.label) for each in examples])
    assert not tally.cells


def test_every_metric_of_a_classifier_that_gives_a_number_fits():
    others = {name for name in river.__all__ if name[0].isupper()} - named.METRICS.keys()
    regression = {"MAE", "MAPE", "MSE", "R2", "RMSE", "RMSLE", "SMAPE"}
    assert others == {"ClassificationReport", "ConfusionMatrix", "Silhouette", *regression}


@pytest.mark.parametrize("name", ["MCC", "ROCAUC", "LogLoss"])
def test_without_pos_val_every_label_that_is_not_normal_is_positive(name):
    learner = scorer(metrics=[{"name": name, **ARGUMENTS.get(name, {})}], normal=("a",))
    learner.learn(examples := labelled(range(40)))
    assert figures(learner) == [by_hand(name, examples, ("b", "c"))] * 2
    learner = restarted(learner, normal=("a", "c"))
    learner.learn(later := labelled(range(40, 80)))
    assert figures(learner)[0] == by_hand(name, examples + later if name == "MCC" else later)


def test_two_of_one_class_have_their_arguments_in_their_names():
    learner = scorer(metrics=["Recall", table("Recall", "a"), table("FBeta", True)])
    names = ["Recall", "Recall(pos_val=a)", "FBeta(beta=2, pos_val=true)"]
    assert [*learner.report().rolling.metrics] == names


@pytest.mark.parametrize("name", ["MCC", "CrossEntropy", "LogLoss", "ROCAUC", "RollingPRAUC"])
def test_a_metric_that_is_named_later_covers_the_past_unless_it_needs_probabilities(name):
    learner = scorer()
    learner.learn(examples := labelled(range(40)))
    learner = restarted(learner, metrics=[table(name)])
    has_past = name in ("MCC", "CrossEntropy")
    assert figures(learner) == [by_hand(name, examples) if has_past else None] * 2
    learner.learn(later := labelled(range(40, 70)))
    learner.learn([served(key, None, examples[key].label) for key in range(20)])
    assert figures(learner) == [by_hand(name, examples[20:] * has_past + later)] * 2


@pytest.mark.parametrize("name", ["Recall", "ROCAUC", "RollingPRAUC"])
def test_a_class_is_merged_into_the_positive_one(name):
    learner = scorer(metrics=[table(name)])
    examples = [renamed(each, "c", "b") for each in labelled(range(60))]
    learner.learn(labelled(range(30)))
    change_class(learner, "c", "b")
    learner.learn(examples[30:])
    total = examples[30:] if name == "ROCAUC" else examples
    assert figures(learner) == [by_hand(name, total), by_hand(name, examples)]


def test_a_class_that_a_metric_has_no_weight_for_gives_no_figure():
    learner = scorer(metrics=[table("MultiFBeta")])
    learner.learn([served(0, "unheard of")])
    assert figures(learner) == [None, None]


def with_chances(wrong):
    for label, answer, chance, _ in answers(wrong):
        yield ScoredAnswer(label, answer, chance, {label: chance, "ab"[label == "a"]: 1 - chance})


@pytest.mark.parametrize("name", named.METRICS)
def test_any_metric_triggers_when_it_gets_worse_and_not_when_it_gets_better(name):
    def drifts(*phases):
        policy = DriftPolicy(small(metrics=[table(name)], trigger_metric=name))
        return [*filter(None, map(policy.update, with_chances(errors(*phases))))]

    (found,) = drifts((300, 0.02), (120, 0.5))
    assert name in found.reason and found.figures["after"] < found.figures["before"]
    assert not drifts((200, 0.5), (200, 0.02))


def test_errors_that_leave_the_trigger_metric_alone_are_no_drift():
    def drifts(trigger):
        recalls = [table("Recall", "a"), table("Recall", "b")]
        policy = DriftPolicy(small(metrics=recalls, trigger_metric=trigger))
        return sum(bool(policy.update(each)) for each in answers([0] * 400 + [0, 1] * 100))

    assert (drifts("Recall(pos_val=a)"), drifts("Recall(pos_val=b)")) == (1, 0)


@pytest.mark.parametrize("name", named.DETECTORS)
def test_a_detector_warns_where_rivers_does_and_across_a_restart(name):
    kind = TUNED.get(name) or getattr(drift, name, None) or getattr(drift.binary, name)
    theirs, ours = kind(), DriftPolicy(small(detector=name, min_drop=1))
    wanted, warned = [], []
    wrong = errors((240, 0.1), (160, 0.9))
    for at, answer in enumerate(answers(wrong)):
        if at == 130:
            ours = DriftPolicy(ours.settings, ours.state)
        theirs.update(wrong[at] != (name.lower() == "fhddm"))
        ours.update(answer)
        wanted.append(theirs.drift_detected)
        warned.append(ours.state.warning == policies.DRIFT.warning_labels)
    assert warned == wanted and any(wanted[240:]) == (name != "NoDrift")


def test_a_detector_takes_arguments_and_goes_on_exactly_beyond_the_history(monkeypatch):
    monkeypatch.setattr(policies, "DRIFT", replace(policies.DRIFT, history=64, detector_labels=400))
    settings = small(detector={"name": "DummyDriftDetector", "t_0": 150}, min_drop=1)
    steady, restarting = DriftPolicy(settings), DriftPolicy(settings)
    for at, answer in enumerate(answers(errors((700, 0.1))), 1):
        restarting = DriftPolicy(settings, restarting.state) if at % 110 == 0 else restarting
        steady.update(answer)
        restarting.update(answer)
        assert steady.state == restarting.state and len(steady.state.errors) <= 400
        assert at > 150 or bool(steady.state.warning) == (at == 150)


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ({"metrics": ["mcc"]}, "one of Accuracy, .*WeightedRecall, not 'mcc'; did you mean 'MCC'"),
        ({"metrics": ["MAE"]}, "not 'MAE'"),
        ({"metrics": ["ConfusionMatrix"]}, "not 'ConfusionMatrix'"),
        ({"metrics": ["MCC()"]}, "must be one of"),
        ({"metrics": [{"pos_val": "a"}]}, "item 1 of metrics must be a name"),
        ({"metrics": ["FBeta"]}, "FBeta does not work.*'beta'"),
        ({"metrics": [{"name": "FBeta", "beta": "2"}]}, "does not work"),
        ({"metrics": [{"name": "MacroF1", "pos_val": "a"}]}, "does not work.*pos_val"),
        ({"metrics": [{"name": "MCC", "pos_val": ["a"]}]}, "a label is a string"),
        ({"metrics": [{"name": "MCC", "cm": 1}]}, "does not work"),
        ({"metrics": [table("MultiFBeta") | {"weights": 2}]}, "does not work"),
        ({"metrics": [{"name": "RollingPRAUC", "window_size": 0}]}, "from 2 to 10,000"),
        ({"metrics": [{"name": "ROCAUC", "n_thresholds": 10**9}]}, "from 2 to 30"),
        (
            {"metrics": ["F1"], "trigger_metric": "MCC"},
            "one of F1, accuracy, .*log_loss, not 'MCC'",
        ),
        ({"metrics": [table("F1"), table("F1", "a")], "trigger_metric": "F1"}, r"F1\(pos_val=b\)"),
        ({"detector": "ddm"}, "one of adwin, .*HDDMW, not 'ddm'; did you mean 'DDM'"),
        ({"detector": "DriftRetrainingClassifier"}, "must be one of"),
        ({"detector": {"name": "DDM", "drift_threshold": "high"}}, "detector does not work"),
        ({"detector": {"name": "ADWIN", "clock": 0}}, "detector does not work"),
    ],
)
def test_what_does_not_fit_is_refused_with_what_does(wrong, message):
    with pytest.raises(InputError, match=message):
        Learner(small(**wrong))


def test_evaluate_reports_them():
    shown = []
    recording = [("pump", window, "ab"[kind == "fast"]) for window, kind in tones(60, noise=2)]
    settings = small(metrics=[table("MCC"), table("ROCAUC")])
    found = evaluate(recording, settings, on_answer=shown.append).answered.metrics
    answered = [each for each in shown if each.served]
    assert [*found.values()] == [by_hand("MCC", answered), by_hand("ROCAUC", answered)]


def test_each_kind_reports_its_own_also_over_time_and_after_a_restart(tmp_path):
    kinds = {"fan": {"streams": ["fan"], "metrics": ["LogLoss"]}}
    daemon = InMemory(tmp_path, metrics=["MCC"], kinds=kinds)
    for stream in "pump", "fan":
        daemon.teach(20, stream=stream)
        daemon.teach(20, seed=1, stream=stream)
    daemon.trainer.save()
    before = [daemon.ask("metrics", kind=kind)["learner"]["rolling"] for kind in ("default", "fan")]
    assert [[*scores["metrics"]] for scores in before] == [["MCC"], ["LogLoss"]]
    daemon.start_trainer()
    daemon.run(12)
    for kind, scores in zip(("default", "fan"), before, strict=True):
        assert np.isfinite([*scores["metrics"].values()]).all()
        assert daemon.ask("metrics", kind=kind)["learner"]["rolling"] == scores
        assert daemon.ask("history", kind=kind)["points"][-1]["rolling"] == scores
