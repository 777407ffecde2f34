"""Measure each class's recall on windows that the model was not fitted on.

The leave-one-out scores of a fit would cost nothing, but they flatter: shapelets are chosen by
them, and a window that is left out may overlap one that is not.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sdstream.arrays import Integers
from sdstream.conversion import Raw
from sdstream.errors import InputError
from sdstream.labels import Label, label_text
from sdstream.shapelets.fitting import fit

FOLDS = 3
ENOUGH = 50  # held-out windows of every class, after which no further fold is fitted


def held_out_recall(
    windows: Raw,
    labels: Sequence[Label],
    streams: Sequence[str],
    overlapping: int,
    options: Mapping[str, Any],
) -> dict[str, tuple[int, int]]:
    """By class, how many held-out windows were answered rightly, and how many there were.

    A fold holds out a third of each class in one piece, the last first. The `overlapping` windows
    on either side of a held-out one in its stream are not learnt from. `options` are those of
    `fit`, and their `progress` may raise TimeoutError to end the measurement.
    """
    where = {name: options[name] for name in ("threads", "scheduler") if name in options}
    if isinstance(weights := options.get("class_weight"), dict):  # a fold may lack a class
        options = {**options, "class_weight": dict.fromkeys(set(labels), 1) | weights}
    names, codes = np.unique([label_text(label) for label in labels], return_inverse=True)
    stream_codes = np.unique(streams, return_inverse=True)[1]
    # Each stream's windows in a row, and the streams too far apart to overlap.
    order = np.argsort(stream_codes, kind="stable")
    places = np.empty(len(order), np.int64)
    places[order] = np.arange(len(order)) + stream_codes[order] * overlapping
    folds = np.empty(len(order), np.int64)
    for code in range(len(names)):
        own = order[codes[order] == code][::-1]
        folds[own] = np.arange(len(own)) * FOLDS // len(own)

    right, asked = np.zeros((2, len(names)), np.int64)
    for fold in range(FOLDS):
        if asked.min() >= ENOUGH:
            break
        taken = np.sort(places[folds == fold])
        near = np.searchsorted(taken, places + overlapping, "right")
        learnt = np.flatnonzero(near == np.searchsorted(taken, places - overlapping))
        held = np.flatnonzero((folds == fold) & np.isin(codes, codes[learnt]))
        if not len(held) or len(np.unique(codes[learnt])) < 2:
            continue
        try:
            options["progress"](0, 1)
            model = fit(_take(windows, learnt), [labels[at] for at in learnt.tolist()], **options)
            answers = model.predict(_take(windows, held), **where).tolist()
        except InputError:  # what is left is all alike
            continue
        except TimeoutError:
            break
        np.add.at(asked, codes[held], 1)
        np.add.at(right, codes[held], names[codes[held]] == [*map(label_text, answers)])
    return {str(name): (int(right[code]), int(asked[code])) for code, name in enumerate(names)}


def _take(windows: Raw, chosen: Integers) -> Raw:
    return [windows[at] for at in chosen] if isinstance(windows, list) else windows[chosen]
