"""The requests that the trainer answers."""

import io

import msgspec
import pyarrow as pa
import pyarrow.parquet as pq

from sdstream.daemon.messages import Command
from sdstream.daemon.rows import Lesson
from sdstream.daemon.study import Study
from sdstream.errors import InputError
from sdstream.labels import label_text
from sdstream.shapelets import model_file
from sdstream.shapelets.model import Model, from_bytes
from sdstream.shapelets.overview import overview
from sdstream.wire import replies, requests

_decode_request = msgspec.json.Decoder(requests.TrainerQuery | requests.Control).decode


def carry_out(study: Study, command: Command) -> tuple[replies.Reply, bytes]:
    """The reply, and the file of an export. Raises InputError where it cannot be done."""
    learner = study.learner
    match request := _decode_request(command.request):
        case requests.GetMetrics():
            return replies.Metrics(learner.report(), learner.stream_reports()), b""
        case requests.GetModels():
            versions, is_pinned = study.store.versions(), learner.report().pinned
            return replies.Models(learner.version_reports(), versions, is_pinned), b""
        case requests.GetShapelets(version, limit):
            model = study.stored_model(version)
            shown = msgspec.to_builtins(overview(model, limit))
            return replies.Shapelets(model.version, shown), b""
        case requests.Explain():
            return _explain(study, msgspec.msgpack.decode(command.attached, type=Lesson)), b""
        case requests.ExportModel(version):
            model = study.stored_model(version)
            return replies.Done(model.version), model_file.to_bytes(model)
        case requests.ExportWindows():
            return replies.Done(study.version), _windows_as_parquet(study)
    study.save()  # a full disk refuses the request here, before it has changed anything
    _steer(study, request, command)
    try:
        study.save()
    except OSError as error:
        message = f"the request takes effect once the trainer can save it: {error}"
        raise replies.refusal("failed", message) from None
    return replies.Done(study.version), b""


def _steer(study: Study, request: requests.Request, command: Command) -> None:
    learner = study.learner
    match request:
        case requests.Retrain():
            learner.retrain()
        case requests.Rollback(version) if version != study.version:
            learner.rollback(study.stored_model(version))
        case requests.Pin() | requests.Rollback():
            learner.pin()
        case requests.Unpin():
            learner.unpin()
        case requests.ImportModel():
            model = from_bytes(command.attached)
            adopt(study, model, command.channels, "imported on request")


def adopt(study: Study, model: Model, channels: int | None, cause: str) -> None:
    """Put a model that was trained elsewhere into service."""
    learner = study.learner
    if channels not in (None, model.channels):
        raise InputError(
            f"the model's channels number {model.channels}, and this daemon's {channels}"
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
