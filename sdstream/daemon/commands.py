"""The requests that the trainer answers."""

import io

import msgspec
import pyarrow as pa
import pyarrow.parquet as pq

from sdstream.daemon.jobs.base import encode_reply
from sdstream.daemon.messages import Command
from sdstream.daemon.rows import Lesson
from sdstream.daemon.study import Study
from sdstream.errors import InputError
from sdstream.labels import label_text
from sdstream.shapelets import model_file
from sdstream.shapelets.model import Model
from sdstream.shapelets.overview import overview
from sdstream.wire import replies, requests

_decode_request = msgspec.json.Decoder(requests.TrainerQuery | requests.Control).decode


def carry_out(study: Study, command: Command) -> list[bytes]:
    """The frames of the reply. Raises InputError with the reason where it cannot be done."""
    learner = study.learner
    match _decode_request(command.request):
        case requests.GetMetrics():
            return [encode_reply(replies.Metrics(learner.report(), learner.stream_reports()))]
        case requests.GetModels():
            versions, is_pinned = study.store.versions(), learner.report().pinned
            return [encode_reply(replies.Models(learner.version_reports(), versions, is_pinned))]
        case requests.GetShapelets(version, limit):
            model = study.stored_model(version)
            shown = msgspec.to_builtins(overview(model, limit))
            return [encode_reply(replies.Shapelets(model.version, shown))]
        case requests.Explain():
            window = msgspec.msgpack.decode(command.attached, type=Lesson)
            return [encode_reply(_explain(study, window))]
        case requests.ExportModel(version):
            model = study.stored_model(version)
            return [encode_reply(replies.Done(model.version)), model_file.to_bytes(model)]
        case requests.ExportWindows():
            return [encode_reply(replies.Done(study.version)), _windows_as_parquet(study)]
        case requests.Retrain():
            learner.retrain()
        case requests.Rollback(version) if version == study.version:
            learner.pin()
        case requests.Rollback(version):
            learner.rollback(study.stored_model(version))
        case requests.Pin():
            learner.pin()
        case requests.Unpin():
            learner.unpin()
        case requests.ImportModel():
            adopt(
                study,
                model_file.from_bytes(command.attached),
                command.channels,
                "imported on request",
            )
    study.save()
    return [encode_reply(replies.Done(study.version))]


def adopt(study: Study, model: Model, channels: int | None, cause: str) -> None:
    """Put a model that was trained elsewhere into service."""
    learner = study.learner
    if channels not in (None, model.channels):
        raise InputError(
            f"the model takes {model.channels} channels, and this daemon serves {channels}"
        )
    names = learner.channel_names
    if names and model.channel_names and list(names) != list(model.channel_names):
        raise InputError(
            f"the model's channels are {list(model.channel_names)}, and this daemon's {list(names)}"
        )
    learner.channel_names = names or model.channel_names
    if learner.window is None:
        learner.window, learner.hop = model.window, learner.hop or model.hop
    learner.adopt(model, cause)


def _explain(study: Study, window: Lesson) -> replies.Explained:
    if window.version is None or window.served is None:
        raise InputError("this window came before the first model, so it has no answer to explain")
    explanation = study.stored_model(window.version).explain(window.window.array())
    is_same = label_text(explanation.label) == label_text(window.served)
    return replies.Explained(
        window.version, window.served, is_same, msgspec.to_builtins(explanation)
    )


def _windows_as_parquet(study: Study) -> bytes:
    kept = study.learner.labelled_windows()
    if not kept:
        raise InputError("the trainer has no labelled windows yet")
    table = pa.table(
        {
            "stream": [stream for _, stream, _, _ in kept],
            "label": [label_text(label) for _, _, _, label in kept],
            "values": pa.array(
                [list(window.astype(float)) for _, _, window, _ in kept],
                pa.list_(pa.list_(pa.float64())),
            ),
        }
    )
    file = io.BytesIO()
    pq.write_table(table, file)
    return file.getvalue()
