"""scikit-learn estimators over `sdstream.fit`. They need the `sklearn` extra."""

from dataclasses import KW_ONLY, dataclass
from numbers import Real
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import issparse

from sdstream.class_weights import ClassWeightLike
from sdstream.conversion import Raw, as_batch, as_labels
from sdstream.errors import InputError, missing_extra
from sdstream.labels import as_label, label_text
from sdstream.shapelets.fitting import fit
from sdstream.shapelets.inputs import required_labels

try:
    from sklearn import base
    from sklearn.base import ClassNamePrefixFeaturesOutMixin as FeatureNames
    from sklearn.utils.multiclass import check_classification_targets
    from sklearn.utils.validation import check_array, check_is_fitted, validate_data
except ImportError:
    raise missing_extra("sklearn") from None

__all__ = ["ShapeletClassifier", "ShapeletDetector", "ShapeletTransformer"]

_FEWEST_SHAPELETS = 16  # a detector draws its own shapelets, so the classifier's go unused


class _TakesWindows(base.BaseEstimator):  # type: ignore[misc]
    """What all the estimators share: the checks of X."""

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        tags.input_tags.allow_nan = True
        return tags

    def _windows(self, X: Any, reset: bool = False) -> Any:
        """Hold a table to scikit-learn's rules. Other shapes go to the model, which checks them."""
        if reset:
            self.__dict__.pop("n_features_in_", None)  # an earlier fit's table binds no longer
        else:
            check_is_fitted(self, "model_")
        try:
            batch = as_batch(X)
        except InputError:
            if issparse(X) or (isinstance(X, np.ndarray) and X.ndim == 2):
                check_array(X, ensure_all_finite=False)  # to refuse it in scikit-learn's words
            raise
        if not _is_table(X, batch):
            return batch
        least = 2 if reset else 1
        table = check_array(batch, ensure_all_finite="allow-nan", ensure_min_samples=least)
        validate_data(self, X, reset=reset, skip_check_array=True)
        return table


@dataclass(eq=False, repr=False)
class _ShapeletEstimator(_TakesWindows):
    """What the supervised estimators share: the parameters of `sdstream.fit`, and checks of y."""

    method: str = "multiscale"
    _: KW_ONLY
    seed: int = 0
    class_weight: ClassWeightLike = None
    size: int | None = None
    paa_ratio: float | None = None
    percentile: float | None = None
    time_limit: float | None = None
    threads: int = 1
    scheduler: str | None = None

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags

    def _fit(self, X: Any, y: ArrayLike) -> NDArray[Any]:
        """Set `model_`, and return the labels as an array."""
        labels = self._labels(y)
        windows = self._windows(X, reset=True)
        given = required_labels(labels, len(windows))
        if len({*map(label_text, given)}) == 1:
            raise InputError(
                f"every label is {given[0]!r}; learning needs two classes or more. "
                "For one class, use ShapeletDetector"
            )
        self.model_ = fit(windows, labels, **self.get_params(deep=False))
        return labels

    def _labels(self, y: Any) -> NDArray[Any]:
        """As scikit-learn reads them, so that they keep their type, or else as `fit` does."""
        y = as_labels(y, "y") if np.ma.is_masked(y) else y
        try:
            labels: NDArray[Any] = validate_data(self, y=y)
            check_classification_targets(labels)
        except (TypeError, ValueError) as refusal:
            try:
                return np.array(as_labels(y, "y"))
            except InputError:
                raise refusal from None
        return labels


class ShapeletClassifier(base.ClassifierMixin, _ShapeletEstimator):  # type: ignore[misc]
    """Classifies windows by their shapelets, wherever scikit-learn takes a classifier.

    `method`, `seed`, `class_weight`, `size`, `paa_ratio`, `percentile`, `time_limit`, `threads`,
    `scheduler` and X are as for `sdstream.fit`. After `fit`, `model_` is the `Model`, to save,
    serve or explain.

    >>> from sklearn.model_selection import cross_val_score
    >>> from sdstream.simulation import machine_windows
    >>> bool(cross_val_score(ShapeletClassifier(), *machine_windows(120, seed=0)).mean() > 0.7)
    True
    """

    def fit(self, X: Any, y: ArrayLike) -> Self:
        self.classes_ = np.unique(self._fit(X, y))
        return self

    def predict_proba(self, X: Any) -> NDArray[np.float64]:
        """A column for each of `classes_`."""
        windows = self._windows(X)
        found = self.model_.predict_proba(windows, threads=self.threads, scheduler=self.scheduler)
        known = list(self.model_.classes)
        columns = found[:, [known.index(as_label(label)) for label in self.classes_]]
        probabilities: NDArray[np.float64] = columns.astype(np.float64)
        probabilities /= probabilities.sum(axis=1, keepdims=True)
        return probabilities

    def predict(self, X: Any) -> NDArray[Any]:
        best = self.predict_proba(X).argmax(axis=1)
        return np.asarray(self.classes_[best])


class ShapeletTransformer(FeatureNames, base.TransformerMixin, _ShapeletEstimator):  # type: ignore[misc]
    """Turns windows into their shapelet features, for any estimator that takes a table.

    The parameters are those of `ShapeletClassifier`. Discovery is supervised: `fit` needs labels.

    >>> ShapeletTransformer(size=16).fit_transform([[0, 5, 0], [1, 2, 3]], ["a", "b"]).shape
    (2, 32)
    """

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float32"]
        return tags

    def fit(self, X: Any, y: ArrayLike) -> Self:
        self._fit(X, y)
        self._n_features_out = self.model_.discovery.shapelet_features
        return self

    def transform(self, X: Any) -> NDArray[np.float32]:
        windows = self._windows(X)
        return self.model_.transform(windows, threads=self.threads, scheduler=self.scheduler)


@dataclass(eq=False, repr=False, kw_only=True)
class ShapeletDetector(base.OutlierMixin, _TakesWindows):  # type: ignore[misc]
    """Finds windows that are unlike the training windows, wherever scikit-learn takes an outlier
    detector. It needs no labels. After `fit`, `model_` is the `Model`, to save or explain.

    >>> from sdstream.simulation import machine_windows
    >>> X, y = map(np.asarray, machine_windows(400, seed=0))
    >>> healthy = X[y == "normal"]
    >>> ShapeletDetector().fit(healthy[1:]).predict([healthy[0], 5 * healthy[0]]).tolist()
    [1, -1]

    Args:
        contamination: "auto" takes an anomaly score of 1 as the limit. A share up to 0.5 sets the
            limit so that this share of the training windows are outliers.
        seed: As for `sdstream.fit`.
        threads, scheduler: Where windows are scored, as for `Model.anomaly`.
    """

    contamination: float | str = "auto"
    seed: int = 0
    threads: int = 1
    scheduler: str | None = None

    def fit(self, X: Any, y: object = None) -> Self:
        """Learn what is usual from windows in the order of time. `y` is ignored."""
        share = self.contamination
        if share != "auto" and not (isinstance(share, Real) and 0 < share <= 0.5):
            raise InputError(f"contamination is 'auto', or above 0 and at most 0.5, not {share!r}")
        self.model_ = fit(self._windows(X, reset=True), seed=self.seed, size=_FEWEST_SHAPELETS)
        is_auto = share == "auto"
        self.offset_ = -1.0 if is_auto else float(np.quantile(self.score_samples(X), float(share)))
        return self

    def score_samples(self, X: Any) -> NDArray[np.float64]:
        """Minus the anomaly score: in scikit-learn, lower is more unusual."""
        windows = self._windows(X)
        return -self.model_.anomaly(windows, threads=self.threads, scheduler=self.scheduler)

    def decision_function(self, X: Any) -> NDArray[np.float64]:
        """Negative for an outlier."""
        return self.score_samples(X) - self.offset_

    def predict(self, X: Any) -> NDArray[np.int64]:
        """-1 for an outlier, and 1 for a usual window."""
        return np.where(self.decision_function(X) < 0, -1, 1)


def _is_table(X: Any, batch: Raw) -> bool:
    if isinstance(batch, np.ndarray):
        return batch.ndim < 3
    is_even = len({row.shape for row in batch}) == 1 and batch[0].ndim == 1
    return is_even and isinstance(X, list | tuple)
