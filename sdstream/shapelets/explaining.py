"""Split a window's score into what each shapelet added, and all the rest."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace
from numpy.typing import ArrayLike

from sdstream.arrays import Doubles
from sdstream.labels import LEAST_PROBABILITY, label_text
from sdstream.shapelets import curves
from sdstream.shapelets.explanation import Explanation, Interval
from sdstream.shapelets.heads.linear import LinearHead
from sdstream.shapelets.inputs import as_windows
from sdstream.shapelets.intervals import SERIES
from sdstream.shapelets.model_file import ModelContents


class StreamTerms(NamedTuple):
    """By class, a daemon's logit is `scale * (log probability + correction + last_answer)`."""

    correction: Mapping[str, float] = {}
    last_answer: Mapping[str, float] = {}
    scale: float = 1.0


def explain(
    model: ModelContents,
    window: ArrayLike,
    top: int,
    stream: StreamTerms | None = None,
    contest: Sequence[str] = (),
) -> Explanation:
    """With a `contest`, the score is its first class's lead over its second, whichever wins."""
    discovery, raw = model.discovery, as_windows([window], model.discovery.channels)
    windows = discovery.scaling.standardise(raw)
    samples = windows[0]
    unanswered = Explanation.without_answer(
        curves.of_window(discovery.scaling, samples),
        model.channel_names,
        model.detector.explain(raw[0], model.channel_names) if model.detector else None,
    )
    if not model.classes:
        return unanswered
    features = discovery.extract(windows)
    probabilities = model.head.answer(features)[0]
    names, added = [*map(label_text, model.classes)], np.zeros((2, len(model.classes)))
    if stream is not None:
        added[:] = [
            [term.get(name, 0.0) for name in names]
            for term in (stream.correction, stream.last_answer)
        ]
        shared = np.log(np.maximum(probabilities, LEAST_PROBABILITY))
        logits = stream.scale * (shared + added.sum(axis=0))
        probabilities = np.exp(logits - np.logaddexp.reduce(logits))
    code = names.index(contest[0]) if contest else int(probabilities.argmax())
    shapelets = curves.ShapeletList(discovery, model.channel_names)
    terms, intercept = model.head.contributions(features[0], code)
    # The score of the nearest-neighbour head is a lead over the next class already.
    if len(contest) > 1 and isinstance(model.head, LinearHead):
        other = names.index(contest[1])
        other_terms, other_intercept = model.head.contributions(features[0], other)
        terms -= other_terms
        intercept -= other_intercept
        added -= added[:, [other]]
    correction, last_answer = (added[:, code] * model.head.temperature).tolist()
    contributions = discovery.per_shapelet(terms)
    ranking = np.argsort(-contributions, kind="stable")
    return replace(
        unanswered,
        label=model.classes[code],
        confidence=float(probabilities[code]),
        probabilities=dict(zip(names, probabilities.tolist(), strict=True)),
        score=float(terms.sum() + intercept + correction + last_answer),
        matches=[
            curves.match(discovery, shapelets[i], samples, float(contributions[i]))
            for i in ranking[:top].tolist()
        ],
        other_shapelets=float(contributions[ranking[top:]].sum()),
        summaries=float(terms[discovery.shapelet_features :].sum()),
        intervals=_intervals(model, terms, samples.shape[1], top),
        intercept=float(intercept),
        correction=correction,
        last_answer=last_answer,
        version=model.version,
        revision=model.revision,
    )


def _intervals(model: ModelContents, terms: Doubles, length: int, top: int) -> list[Interval]:
    """The `top` intervals, by the sum of their features' terms."""
    if (intervals := model.discovery.extract.intervals) is None:
        return []
    sums = terms[model.discovery.blocks["intervals"]].reshape(len(intervals), -1).sum(axis=1)
    found = []
    for index in np.argsort(-sums, kind="stable")[:top].tolist():
        channel, series = int(intervals.channel[index]), SERIES[intervals.series[index]]
        name = model.channel_names[channel] if model.channel_names else None
        extent = intervals.extent(index, length)
        found.append(Interval(channel, name, series, *extent, float(sums[index])))
    return found
