import subprocess
import sys

import numpy as np
import pytest
from sklearn.linear_model import RidgeClassifier
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

import sdstream
import sdstream.sklearn
from sdstream.simulation import machine_windows
from sdstream.sklearn import ShapeletClassifier, ShapeletDetector, ShapeletTransformer

X, Y = machine_windows(150, seed=0)


class Padding:
    """Many checks use tables of one to three columns, too short or too sparse to be windows.
    Columns of zeros, added after scikit-learn's validation, let those checks apply too."""

    def _windows(self, X, reset=False):
        table = np.asarray(super()._windows(X, reset))
        return np.pad(table, ((0, 0), (0, 3))) if table.shape[1] <= 3 else table


class PaddingClassifier(Padding, ShapeletClassifier):
    pass


class PaddingTransformer(Padding, ShapeletTransformer):
    pass


class PaddingDetector(Padding, ShapeletDetector):
    pass


@parametrize_with_checks(
    [
        PaddingClassifier(size=16),
        PaddingClassifier("classic"),
        PaddingTransformer(size=16),
        PaddingDetector(contamination=0.1),  # two checks want outliers among clean training data
    ]
)
def test_scikit_learns_own_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("method", ["multiscale", "classic"])
def test_the_classifier_answers_as_the_library_does(method):
    classifier = ShapeletClassifier(method, seed=3).fit(X[:100], Y[:100])
    model = sdstream.fit(X[:100], Y[:100], method=method, seed=3)
    assert classifier.predict(X[100:]).tolist() == model.predict(X[100:]).tolist()
    np.testing.assert_allclose(classifier.predict_proba(X[100:]), model.predict_proba(X[100:]))


@pytest.mark.parametrize(
    "windows",
    [
        X,
        X[:, 0],
        X[:, 0].tolist(),
        [window[:, : 100 + index % 28] for index, window in enumerate(X)],
        [window[0, : 100 + index % 28] for index, window in enumerate(X)],
    ],
    ids=["3-D", "2-D", "lists", "unequal lengths", "unequal lengths, one channel"],
)
def test_cross_validation_takes_each_shape(windows):
    scores = cross_val_score(ShapeletClassifier(size=128), windows, Y, cv=2, error_score="raise")
    assert scores.mean() > 0.8


def test_a_grid_search_over_a_pipeline():
    pipeline = make_pipeline(ShapeletTransformer(), StandardScaler(), RidgeClassifier(100))
    grid = {"shapelettransformer__size": np.array([16, 128])}
    search = GridSearchCV(pipeline, grid, cv=2, error_score="raise").fit(X, Y)
    transformer = search.best_estimator_[0]
    assert search.best_score_ > 0.8
    assert len(transformer.model_.shapelets) == search.best_params_["shapelettransformer__size"]
    assert len(transformer.get_feature_names_out()) == transformer.transform(X[:2]).shape[1]


@pytest.mark.parametrize("pair", [[10, 9], ["10", "9"], [True, False], [7.0, -1.0]])
def test_labels_come_back_in_their_own_type(pair):
    y = np.array(pair)[[int(label == "imbalance") for label in Y]]
    classifier = ShapeletClassifier(size=64).fit(X, y)
    assert classifier.predict(X).dtype == y.dtype
    assert classifier.score(X, y) > 0.95


def test_a_refit_on_windows_forgets_the_width_of_an_earlier_table():
    classifier = ShapeletClassifier("classic").fit(X[:40, 0], Y[:40]).fit(X[:40, :1], Y[:40])
    assert len(classifier.predict(X[:3, 0, :90])) == 3


@pytest.mark.parametrize("kind", [ShapeletClassifier, ShapeletTransformer])
def test_one_class_is_refused_where_labels_are_needed(kind):
    with pytest.raises(sdstream.InputError, match="every label is 'a'; learning needs two classes"):
        kind().fit(X[:10], ["a"] * 10)


def test_the_detector_scores_as_the_library_does_with_the_sign_turned():
    windows = np.concatenate([X[100:], 10 * X[:5]])
    detector = ShapeletDetector(seed=3).fit(X[:100])
    scores = sdstream.fit(X[:100], seed=3).anomaly(windows)
    np.testing.assert_array_equal(detector.score_samples(windows), -scores)
    np.testing.assert_array_equal(detector.decision_function(windows), 1 - scores)
    found = detector.predict(windows)
    assert found[-5:].tolist() == [-1] * 5 and found[:-5].mean() > 0.5


def test_contamination_sets_the_share_of_outliers_among_windows_of_any_lengths():
    windows = [window[:, : 100 + index % 28] for index, window in enumerate(X)]
    assert (ShapeletDetector(contamination=0.1).fit_predict(windows) == -1).sum() == 15
    for share in 0, 0.6, "none", None:
        with pytest.raises(ValueError, match="contamination"):
            ShapeletDetector(contamination=share).fit(X)


def test_a_missing_extra_names_its_install_command():
    code = "import sys; sys.modules['sklearn'] = None; import sdstream.sklearn"
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "pip install '.[sklearn]'" in run.stderr.splitlines()[-1]
