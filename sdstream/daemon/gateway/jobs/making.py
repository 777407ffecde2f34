"""The job for each request that writes."""

from sdstream.daemon.gateway.jobs.alarms import AcknowledgeJob
from sdstream.daemon.gateway.jobs.base import Job, JobContext
from sdstream.daemon.gateway.jobs.classify import ClassifyJob
from sdstream.daemon.gateway.jobs.label import ClassJob, LabelJob
from sdstream.daemon.gateway.jobs.loading import LoadJob
from sdstream.daemon.gateway.jobs.readings import ReadingsJob
from sdstream.daemon.gateway.jobs.samples import SamplesJob
from sdstream.daemon.gateway.jobs.streams import StreamJob, StreamRequest
from sdstream.wire import requests


def job_for(
    context: JobContext, request: requests.Write, frames: list[bytes], by: str | None
) -> Job:
    """`by` is the name of the sender's key."""
    frame = frames[1] if len(frames) > 1 else None
    if isinstance(request, requests.SendReadings):
        return ReadingsJob(context, request, frames[0])
    if isinstance(request, requests.Classify):
        return ClassifyJob(context, request, frame)
    if isinstance(request, requests.Samples):
        return SamplesJob(context, request, frame)
    if isinstance(request, requests.Load):
        return LoadJob(context, request, frame)
    if isinstance(request, requests.SetLabel):
        return LabelJob(context, request)
    if isinstance(request, StreamRequest):
        return StreamJob(context, request, by)
    if isinstance(request, requests.Acknowledge):
        return AcknowledgeJob(context, request, by)
    renamed = request.to if isinstance(request, requests.RenameClass) else None
    return ClassJob(context, request.label, renamed)
