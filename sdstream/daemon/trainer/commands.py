"""The requests that the trainer answers."""

import dataclasses
import io
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress

import msgspec
import pyarrow as pa
import pyarrow.parquet as pq
from msgspec.structs import replace

from sdstream import arrays
from sdstream.arrays import Reals
from sdstream.channel_order import LACKING, places_of
from sdstream.daemon.messages import Command, WindowLayout, WindowToExplain
from sdstream.daemon.trainer.persistence import PersistentLearner
from sdstream.errors import InputError
from sdstream.kernels.watching.blending import CORRECTION, LAST_ANSWER, SHARED
from sdstream.labels import label_text
from sdstream.learning.learner import Learner
from sdstream.monitoring.anomaly import unusual
from sdstream.monitoring.labelled import LabelledWindow
from sdstream.shapelets import model_file
from sdstream.shapelets.explaining import StreamTerms, explain
from sdstream.shapelets.explanation import Curve, Explanation, Unusual
from sdstream.shapelets.model import Model, from_bytes
from sdstream.shapelets.overview import overview
from sdstream.shapelets.serving import as_modelled
from sdstream.wire import replies, requests
from sdstream.wire.reports import Scores, StreamReport

_decode_request = msgspec.json.Decoder(requests.TrainerQuery | requests.Control).decode


def carry_out(persistent: PersistentLearner, command: Command) -> tuple[replies.Reply, bytes]:
    """The reply, and the file of an export. Raises InputError where it cannot be done."""
    learner = persistent.learner
    match request := _decode_request(command.request):
        case requests.GetMetrics():
            return _metrics(learner, arrays.decoder(dict[str, bool])(command.attached)), b""
        case requests.GetModels():
            stored = persistent.store.versions()
            return replies.Models(learner.version_reports(), stored, learner.promoter.pinned), b""
        case requests.GetShapelets(version, limit):
            model = persistent.stored_model(version)
            shown = msgspec.to_builtins(overview(model, limit))
            return replies.Shapelets(model.version, shown), b""
        case requests.Explain():
            return _explain(persistent, arrays.decoder(WindowToExplain)(command.attached)), b""
        case requests.ExportModel(version):
            model = persistent.stored_model(version)
            return replies.Done(model.version), model_file.to_bytes(model)
        case requests.ExportWindows():
            return replies.Done(persistent.version), _windows_as_parquet(persistent)
    persistent.save()  # a full disk refuses the request here, before it has changed anything
    _steer(persistent, request, command)
    try:
        persistent.save()
    except OSError as error:
        message = f"the request takes effect once the trainer can save it: {error}"
        raise replies.refusal("failed", message) from None
    return replies.Done(persistent.version), b""


def _steer(persistent: PersistentLearner, request: requests.Request, command: Command) -> None:
    learner = persistent.learner
    match request:
        case requests.Retrain():
            learner.retrain()
        case requests.Rollback(version) if version != persistent.version:
            learner.rollback(persistent.stored_model(version))
        case requests.Pin() | requests.Rollback():
            learner.pin()
        case requests.Unpin():
            learner.unpin()
        case requests.ImportModel():
            model = from_bytes(command.attached)
            adopt(persistent, model, command.channels, "imported on request")


def adopt(persistent: PersistentLearner, model: Model, channels: int | None, cause: str) -> None:
    """Put a model that was trained elsewhere into service."""
    learner = persistent.learner
    names = learner.buffer.channel_names
    if names and model.channel_names:
        if not set(own := [*model.channel_names]) <= set(names):
            raise InputError(f"the model's channels are {own}, and this daemon's {[*names]}")
    elif channels not in (None, count := model.channels):
        raise InputError(f"the model's channels number {count}, and this daemon's {channels}")
    learner.buffer.channel_names = names or model.channel_names
    if learner.window is None:
        learner.window = model.window
        learner.hop = learner.hop or model.hop
    learner.adopt(model, cause)
    learner.rate = model.rate or learner.rate
    if not model.classes:
        names = list(learner.buffer.channel_names or ()) or None
        shape = len(names or ()) or model.channels, names, learner.window, learner.hop
        persistent.layout = WindowLayout(*shape, rate=learner.rate)


def _metrics(learner: Learner, changes: dict[str, bool]) -> replies.Metrics:
    """The learner's scores, and the gateway's word on which streams have changed."""
    boards = learner.tracker.metrics.streams
    unscored = sum(map(Counter, learner.tracker.unscored.values()), Counter[str]())
    streams = []
    for name in sorted(boards.keys() | changes.keys()):
        scores = boards[name].scores() if name in boards else (Scores(), Scores())
        labels = scores[0].count + unscored[name]
        streams.append(StreamReport(name, *scores, changes.get(name, False), labels))
    report = replace(learner.report(), changed_streams=sum(changes.values()))
    return replies.Metrics(report, streams)


def _explain(persistent: PersistentLearner, asked: WindowToExplain) -> replies.Explained:
    """Where its stream has a baseline, a window is compared with that, and not with the classes."""
    answered = replace(asked.answered, key=persistent.key_of(asked.answered.key))
    learner = persistent.learner
    window = answered.window
    chances = answered.probabilities
    served = "" if answered.served is None else answered.served
    reply = replies.Explained(answered.version or 0, served, not chances, {})
    classes = {}
    with suppress(InputError):  # the version may have left the store
        if chances:
            model = persistent.stored_model(answered.version)
            classes = {label_text(label): label for label in model.classes}
    if (name := label_text(served)) in classes:
        others = [other for other in chances if other in classes and other != name]
        contest = [name, *sorted(others, key=chances.__getitem__)[-1:]]
        terms = _stream_terms(answered)
        reply.against = classes[contest[1]] if others else None
        own = as_modelled(model, window, learner.buffer.channel_names)
        reply.same_answer = explain(model, own, 0, terms).label == classes[name]
        found = explain(_before_label(learner, model, answered, contest), own, 5, terms, contest)
        found = replace(found, confidence=chances[name], probabilities=chances)
    elif asked.unusual:
        found = Explanation.without_answer(_curves(window), learner.buffer.channel_names, None)
    else:
        cause = "'s version or class is gone" if chances else " came before the first model"
        why = f"this window{cause}, and its stream has no baseline yet"
        raise InputError(f"{why}, so there is nothing to explain")
    if asked.unusual:
        found = _with_unusual(found, asked.unusual, window, learner.buffer.channel_names or ())
    if found.anomaly and answered.anomaly is not None:
        found = replace(found, anomaly=replace(found.anomaly, score=answered.anomaly))
    last = [] if answered.terms is None else answered.terms[LAST_ANSWER].tolist()
    before = dict(zip(chances, last, strict=False))
    reply.answer_now = learner.answer(answered.key, answered.stream, window, before).served
    return replace(reply, explanation=msgspec.to_builtins(found))


def _curves(window: Reals) -> list[Curve]:
    return [unusual.curve(samples, 0.0) for samples in window]


def _with_unusual(
    found: Explanation, differing: Unusual, window: Reals, names: Sequence[str]
) -> Explanation:
    """The model's channels come first, and then any that the stream has gained since."""
    order = [*dict.fromkeys([*(found.channel_names or names), *names])]
    if (places := places_of(order, names)) is None:
        return replace(found, anomaly=differing)
    moved = [replace(c, channel=places.index(c.channel)) for c in differing.channels]
    curves = differing.usual
    usual = [Curve([], []) if at == LACKING else curves[at] for at in places] if curves else []
    channels = found.channels + _curves(window[places[len(found.channels) :]])
    differing = replace(differing, channels=moved, usual=usual)
    return replace(found, anomaly=differing, channels=channels, channel_names=order)


def _before_label(
    learner: Learner, model: Model, answered: LabelledWindow, contest: list[str]
) -> Model:
    """The head that answered is gone. The last one is near it, less this window's own share."""
    serving = learner.serving
    slot = learner.buffer.slots.get(answered.key)
    if serving and serving.head and serving.number == model.version and slot is not None:
        logits = answered.shared_logits()
        lead = logits[contest[0]] - logits[contest[-1]]
        return dataclasses.replace(model, head=serving.head.without(slot, contest, lead))
    return model


def _stream_terms(answered: LabelledWindow) -> StreamTerms | None:
    if answered.terms is None or answered.weights is None:
        return None
    scale = float(answered.weights[SHARED])
    weighted = (answered.weights[:, None] * answered.terms / scale).tolist()
    by_class = [dict(zip(answered.probabilities, row, strict=True)) for row in weighted]
    return StreamTerms(by_class[CORRECTION], by_class[LAST_ANSWER], scale)


def _windows_as_parquet(persistent: PersistentLearner) -> bytes:
    kept = persistent.learner.labelled_windows()
    if not kept:
        raise InputError("the trainer has no labelled windows yet")
    _, streams, windows, labels = zip(*kept, strict=True)
    values = pa.array([list(w.astype(float)) for w in windows], pa.list_(pa.list_(pa.float64())))
    table = pa.table({"stream": streams, "label": [*map(label_text, labels)], "values": values})
    file = io.BytesIO()
    pq.write_table(table, file)
    return file.getvalue()
