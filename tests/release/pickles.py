"""A pickle of `Model` and of each estimator, with how its original went on. Simulated data."""

import json
import pickle

import numpy as np

import sdstream
from sdstream import river, sklearn
from sdstream.simulation import machine_windows


def as_dict(window):
    return {"x": window[0], "y": window[1]}


def originals():
    X, y = machine_windows(60, seed=0, length=32)
    online = {
        "river-classifier": river.ShapeletClassifier(shapelets=16, class_weight={"normal": 2}),
        "river-classic": river.ShapeletClassifier("classic", buffer_size=50),
        "river-transformer": river.ShapeletTransformer(shapelets=16, warm_up=30),
        "river-waiting": river.ShapeletTransformer(shapelets=16, warm_up=64),
        "river-detector": river.ShapeletDetector(baseline_windows=20),
        "river-early": river.ShapeletDetector(baseline_windows=64),
    }
    for estimator in online.values():
        go_on(estimator, X, y)
    for window in X[:8]:
        online["river-detector"].learn_one(as_dict(9 * window))  # it is left in an alarm
    for window in upcoming()[0][:4]:
        online["river-classifier"].predict_one(as_dict(window))  # their labels are still to come
    return online | {
        "model": sdstream.fit(X, y, size=16),
        "sklearn-classifier": sklearn.ShapeletClassifier(size=16).fit(X, y),
        "sklearn-transformer": sklearn.ShapeletTransformer(size=16).fit(X, y),
        "sklearn-detector": sklearn.ShapeletDetector(contamination=0.1).fit(X),
    }


def upcoming():
    X, y = machine_windows(24, seed=1, length=32)
    return X.astype(float).round(3).tolist(), list(y)


def go_on(estimator, windows, labels):
    """Its answers as plain data. One of river's learns each window too."""
    if not hasattr(estimator, "learn_one"):
        methods = "predict", "predict_proba", "transform", "anomaly", "decision_function"
        offered = [name for name in methods if hasattr(estimator, name)]
        return {name: getattr(estimator, name)(np.array(windows)).tolist() for name in offered}
    methods = "predict_proba_one", "transform_one", "score_one"
    (answer,) = (getattr(estimator, name) for name in methods if hasattr(estimator, name))
    answers = []
    for at, (window, label) in enumerate(zip(windows, labels, strict=True)):
        if at > 3:  # the first labels come for answers that were given before
            answers.append(answer(as_dict(window)))
        estimator.learn_one(as_dict(window), *[label][: estimator._supervised])
    return answers


def record(folder):
    folder.mkdir()
    windows, labels = upcoming()
    answers = {}
    for name, original in originals().items():
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(original))
        answers[name] = go_on(original, windows, labels)
    recorded = {"windows": windows, "labels": labels, "answers": answers}
    (folder / "answers.json").write_text(json.dumps(recorded) + "\n")
