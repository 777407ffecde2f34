"""The methods that both clients have, each written once and without I/O."""

import os
import secrets
from collections.abc import AsyncGenerator, Iterable, Mapping, Sequence
from contextlib import closing
from pathlib import Path
from time import monotonic
from typing import Any

import msgspec
import numpy as np
from msgspec import UNSET, UnsetType
from numpy.typing import ArrayLike

from sdstream import conversion, limits
from sdstream.arrays import Reals
from sdstream.conversion import TimeLike, WindowsLike, as_optional_label
from sdstream.errors import InputError
from sdstream.labels import DEFAULT_STREAM, Label, as_label
from sdstream.wire import replies, requests, sockets
from sdstream.wire.connection import Conversation, encode_request
from sdstream.wire.replies import AnyRecord, Done, Result
from sdstream.wire.reports import VersionReport
from sdstream.wire.requests import RECORD_TYPES, RecordType
from sdstream.wire.tables import alarms_of_period

# A subscriber that hears nothing for this long asks the journal whether it missed something.
_QUIET_SECONDS = 0.5
# Up to so many channels, a batch of fewer samples than channels is nothing to warn of.
_USUAL_CHANNELS = 32
_EVERYTHING = requests.Read(types=[*RECORD_TYPES])
_decode_record = msgspec.json.Decoder(AnyRecord).decode


class Calls(Conversation):
    """`AsyncClient` inherits these, and `Client` has a line for each."""

    _caller: int  # the stack level of a warning

    async def classify(
        self,
        window: ArrayLike,
        *,
        stream: str = DEFAULT_STREAM,
        id: str | None = None,
        label: Label | None = None,
        time: TimeLike | None = None,
        probabilities: bool = False,
    ) -> Result:
        """Classify a `window`, (length,) or (channels, length), and then learn from `label`.

        `time` is the window's, in Unix seconds or as a datetime, which is UTC unless it has a zone.
        `probabilities` asks for those of all classes.
        """
        request = requests.Classify(stream, _id(id), probabilities=probabilities)
        request.label = as_optional_label(label)
        request.time = _time(time)
        array = _floats(window, "the window")
        conversion.warn_if_channels_last([array], self._caller)
        return (await self._call(request, replies.Classified, _attach(request, array))).results[0]

    async def classify_many(
        self,
        windows: WindowsLike,
        *,
        stream: str = DEFAULT_STREAM,
        ids: Iterable[str] | None = None,
        labels: Iterable[Label | None] | None = None,
        times: ArrayLike | Sequence[TimeLike] | None = None,
        probabilities: bool = False,
    ) -> list[Result]:
        """Classify `windows`: (n, length), (n, channels, length) or a list of any lengths.

        `ids`, `labels` and `times` hold for each window what `classify` takes for one.
        """
        request = requests.Classify(stream, probabilities=probabilities)
        request.labels = None if labels is None else conversion.as_labels(labels, "labels")
        request.times = None if times is None else _times(times)
        batch = conversion.as_batch(windows)
        if isinstance(batch, list) and len({window.shape for window in batch}) > 1:
            arrays = [np.atleast_2d(_floats(window, "a window")) for window in batch]
            if any(np.isinf(array).any() for array in arrays):
                raise InputError("a window holds infinity; use NaN for a missing value")
            conversion.warn_if_channels_last(arrays, self._caller)
            request.values = [array.tolist() for array in arrays]
            count, attached = len(arrays), []
        else:
            array = _floats(np.asarray(batch), "windows")
            conversion.warn_if_channels_last(array[:1], self._caller)
            count, attached = len(array), [_attach(request, array)]
        prefix = _id(None)
        request.ids = [f"{prefix}-{n}" for n in range(count)] if ids is None else _items(ids, "ids")
        return (await self._call(request, replies.Classified, *attached)).results if count else []

    async def samples(
        self,
        values: ArrayLike,
        *,
        stream: str = DEFAULT_STREAM,
        id: str | None = None,
        times: ArrayLike | Sequence[TimeLike] | None = None,
    ) -> list[Result]:
        """Send raw `values`, (n,) or (channels, n), and get the windows that they completed.

        `times` holds each sample's time, as for `classify`. `id` names the whole batch.
        """
        request = requests.Samples(stream, _id(id), times=None if times is None else _times(times))
        array = _floats(values, "values")
        if len(array) > _USUAL_CHANNELS:
            conversion.warn_if_channels_last([array], self._caller)
        return (await self._call(request, replies.SamplesTaken, _attach(request, array))).results

    async def readings(
        self, readings: Iterable[Mapping[str, Any] | Sequence[Any]], *, id: str | None = None
    ) -> replies.ReadingsTaken:
        """Send `readings`, each (stream, channel, time, value) or a mapping with those keys.

        A time is as for `classify`, and a value of None or NaN is missing. `id` names the whole
        batch. The reply has, by stream, the `results` of the windows that were completed, and
        counts of what was `dropped`.
        """
        if not (rows := [*map(_reading_fields, readings)]):
            return replies.ReadingsTaken({}, {})
        streams, channels, times, values = zip(*rows, strict=True)
        numbers = _floats(list(values), "the readings' values")
        if numbers.ndim > 1 or np.isinf(numbers).any():
            raise InputError("a reading's value is one finite number, or NaN if it is missing")
        columns = map(str, channels), _times(list(times)), numbers.tolist(), map(str, streams)
        batch = list(map(requests.Reading, *columns))
        request = requests.SendReadings(batch, _id(id))
        return await self._call(request, replies.ReadingsTaken)

    async def label(self, id: str, label: Label | None, *, stream: str = DEFAULT_STREAM) -> None:
        """Give the window `id` its `label`, correct it, or withdraw it with None."""
        await Calls.label_many(self, [id], [label], stream=stream)

    async def label_many(
        self, ids: Iterable[str], labels: Iterable[Label | None], *, stream: str = DEFAULT_STREAM
    ) -> None:
        """Give each window of `ids` its one of `labels`, as `label` does."""
        given = conversion.as_labels(labels, "labels")
        request = requests.SetLabel(stream, ids=_items(ids, "ids"), labels=given)
        await self._call(request, replies.Labelled)

    async def label_range(
        self, start: TimeLike, end: TimeLike, label: Label | None, *, stream: str = DEFAULT_STREAM
    ) -> int:
        """Give `label` to the windows whose middle lies from `start` to `end`, and count them."""
        start, end = _times([start, end])
        request = requests.SetLabel(stream, start=start, end=end, label=as_optional_label(label))
        return (await self._call(request, replies.Labelled)).windows

    async def read(
        self,
        after: int = 0,
        *,
        limit: int = 1000,
        types: Iterable[RecordType] = RECORD_TYPES,
        streams: Iterable[str | None] | None = None,
        probabilities: bool = False,
        run: str | None = None,
    ) -> list[AnyRecord]:
        """Up to `limit` records of these `types` after `after`, and fewer only at the end.

        A `gap` record stands for those that are gone. See `subscribe` for `streams`,
        `probabilities` and `run`.
        """
        request = _selection(types, streams, probabilities)
        request.after, request.limit, request.run = after, limit, run
        records: list[AnyRecord] = []
        while True:
            page = await self._call(request, replies.Records)
            records += page.records
            if len(records) >= limit or page.next >= page.last:
                return records
            request.after, request.limit, request.run = page.next, limit - len(records), page.run

    async def subscribe(
        self,
        after: int | None = None,
        *,
        types: Iterable[RecordType] = RECORD_TYPES,
        streams: Iterable[str | None] | None = None,
        probabilities: bool = False,
        idle_timeout: float | None = None,
        run: str | None = None,
    ) -> AsyncGenerator[AnyRecord, None]:
        """Yield every record of these `types` after `after` (default: now), in order and once.

        `streams` has the daemon send only theirs, and None among them stands for the events that
        are about no stream. With `probabilities`, each prediction has those of all classes.

        What the PUB socket drops is read from the journal. If the journal is restored or loses
        its end to a power cut, a `gap` record with `replaced` set says so, and the new records
        follow. To notice that across a restart of your own, pass the `seq` and the `run` of the
        last record that you have. The iterator ends only when nothing has come for
        `idle_timeout` seconds.
        """
        cursor = _selection(types, streams, probabilities)
        topic = b"" if cursor == _EVERYTHING else encode_request(cursor)
        topics = [topic.decode()] if len(topic) <= limits.MAX_TOPIC_BYTES else []
        now = await self._call(requests.GetStatus(), replies.Status)
        address = sockets.reachable(now.publish, through=self._line.address)
        cursor.after, cursor.run = (now.last, now.run) if after is None else (after, run or "")
        with closing(self._line_class(address, self._key, topics)) as live:
            behind, heard = True, monotonic()
            while behind or idle_timeout is None or monotonic() - heard < idle_timeout:
                records: list[AnyRecord] = []
                if behind:
                    page = await self._call(cursor, replies.Records)
                    records, behind = page.records, page.next < page.last
                    cursor.after, cursor.run = page.next, page.run
                elif (message := await self._hear(live, _QUIET_SECONDS)) is None:
                    behind = True
                else:
                    record = _decode_record(message[1])
                    previous = int(message[2]) if topic else record.seq - 1
                    behind = record.run != cursor.run or previous > cursor.after
                    if not behind and record.seq > cursor.after:
                        records, cursor.after = [record], record.seq
                for record in records:
                    yield record
                    heard = monotonic()

    async def status(self, *, kind: str | None = None) -> replies.Status:
        """Whether the daemon is ready, what it serves for `kind` or its first, and its counters."""
        return await self._call(requests.GetStatus(kind=kind), replies.Status)

    async def streams(self) -> list[replies.StreamState]:
        """Each stream's last answer, whether it has fallen silent, and its dropped readings."""
        return (await self._call(requests.GetStreams(), replies.Streams)).streams

    async def metrics(self, *, kind: str | None = None) -> replies.Metrics:
        """river's metrics of the served answers, overall and for each stream."""
        return await self._call(requests.GetMetrics(kind=kind), replies.Metrics)

    async def events(self, limit: int = 100) -> list[replies.EventRecord]:
        """The latest `limit` events, oldest first."""
        return (await self._call(requests.GetEvents(limit), replies.Events)).events

    async def worth_labelling(
        self, limit: int = 20, *, stream: str | None = None, kind: str | None = None
    ) -> list[replies.PredictionRecord]:
        """Up to `limit` unlabelled windows of `stream` or of all, least confident first."""
        request = requests.GetWorthLabelling(stream, limit, kind=kind)
        return [each.prediction for each in (await self._call(request, replies.Windows)).windows]

    async def window(self, id: str, *, stream: str = DEFAULT_STREAM) -> replies.Window:
        """A window's values, the answer that it got and the label that it has."""
        return await self._call(requests.GetWindow(id, stream), replies.Window)

    async def explain(self, id: str, *, stream: str = DEFAULT_STREAM) -> replies.Explained:
        """Why the window `id` got its answer: the shapelets that did most for it, and how it
        differs from the usual."""
        return await self._call(requests.Explain(id, stream), replies.Explained)

    async def trend(
        self,
        stream: str = DEFAULT_STREAM,
        *,
        start: TimeLike | None = None,
        end: TimeLike | None = None,
        points: int = 200,
    ) -> list[replies.TrendPoint]:
        """The scores and channels of `stream` from `start` to `end`, in `points` at most."""
        request = requests.GetTrend(stream, _time(start), _time(end), points)
        return (await self._call(request, replies.Trend)).points

    async def alarms(
        self,
        *,
        all: bool = False,
        stream: str | None = None,
        limit: int = 1000,
        since: TimeLike | None = None,
        until: TimeLike | None = None,
    ) -> list[replies.Alarm]:
        """The alarms that are open or unacknowledged, of `stream` or of all, oldest first.

        `all` adds the past ones. `since` or `until` asks for all that reach into that period. Of
        more than `limit`, it gives the open and the latest ones.
        """
        request = requests.GetAlarms(all, stream)
        if since is not None or until is not None:
            request = alarms_of_period(stream, _time(since), _time(until))
        request.limit = limit
        return (await self._call(request, replies.Alarms)).alarms

    async def alarm_summary(
        self, *, since: TimeLike | None = None, until: TimeLike | None = None
    ) -> list[replies.AlarmCounts]:
        """Each stream's alarms from `since` to `until`: all, the false and the waiting."""
        request = requests.GetAlarmSummary(_time(since), _time(until))
        return (await self._call(request, replies.AlarmSummary)).streams

    async def alarm(self, alarm: int) -> replies.Alarm:
        """The `alarm` of this number."""
        return (await self._call(requests.GetAlarm(alarm), replies.AlarmWindows)).alarm

    async def acknowledge(
        self, alarm: int, label: Label | UnsetType | None = UNSET, *, note: str | None = None
    ) -> replies.Alarm:
        """Acknowledge the `alarm` of this number, with a `note` if you like.

        A `label` is a verdict, from which the daemon learns. A later one corrects it, and None
        withdraws it.
        """
        verdict = label if label is UNSET else as_optional_label(label)
        request = requests.Acknowledge(alarm, verdict, note)
        return (await self._call(request, replies.Acknowledged)).alarm

    async def mute(self, stream: str, seconds: float) -> None:
        """End the alarms of `stream`, and raise none for so many `seconds`. 0 ends a mute."""
        await self._call(requests.Mute(float(seconds), stream), replies.Reply)

    async def models(self, *, kind: str | None = None) -> list[VersionReport]:
        """Each version with its cause, gate figures and live scores."""
        return (await self._call(requests.GetModels(kind=kind), replies.Models)).models

    async def retrain(self, *, kind: str | None = None) -> None:
        """Start a discovery. Its outcome comes as events."""
        await self._call(requests.Retrain(kind=kind), Done)

    async def rollback(self, version: int, *, kind: str | None = None) -> None:
        """Serve the stored `version` again, and pin it."""
        await self._call(requests.Rollback(version, kind=kind), Done)

    async def pin(self, *, kind: str | None = None) -> None:
        """Keep the serving model exactly as it is."""
        await self._call(requests.Pin(kind=kind), Done)

    async def unpin(self, *, kind: str | None = None) -> None:
        """Let the serving model learn, and be replaced, again."""
        await self._call(requests.Unpin(kind=kind), Done)

    async def rename_class(self, label: Label, to: Label, *, kind: str | None = None) -> None:
        """Rename the class `label` as `to`, or merge it into `to` if that exists."""
        request = requests.RenameClass(as_label(label), as_label(to), kind=kind)
        await self._call(request, replies.Labelled)

    async def drop_class(self, label: Label, *, kind: str | None = None) -> None:
        """Forget the class `label`, and withdraw every label of it."""
        await self._call(requests.DropClass(as_label(label), kind=kind), replies.Labelled)

    async def reset_baseline(
        self,
        stream: str = DEFAULT_STREAM,
        *,
        start: TimeLike | None = None,
        end: TimeLike | None = None,
    ) -> None:
        """Forget what is usual for `stream`, as after a repair, and learn it afresh: from its next
        windows, or from those from `start` to `end` that the journal still keeps."""
        await self._call(requests.ResetBaseline(stream, _time(start), _time(end)), replies.Reply)

    async def configure(
        self,
        stream: str,
        *,
        sensitivity: float | UnsetType | None = UNSET,
        on_delay: int | UnsetType | None = UNSET,
        off_delay: int | UnsetType | None = UNSET,
        description: str | UnsetType | None = UNSET,
    ) -> None:
        """Give `stream` a `sensitivity`, `on_delay`, `off_delay` or `description` of its own.
        What is left out stays as it is, and None restores the setting of its kind."""
        given = sensitivity, on_delay, off_delay, description
        if any(isinstance(each, float | np.floating) and not np.isfinite(each) for each in given):
            raise InputError("a sensitivity or a delay must be finite")  # JSON would make it null
        await self._call(requests.Configure(stream, *given), replies.Reply)

    async def rename_stream(self, stream: str, to: str) -> None:
        """Give `stream` the name `to`, which must be of the same kind. It keeps all that it has."""
        await self._call(requests.RenameStream(stream, to), replies.Reply)

    async def forget_stream(self, stream: str) -> None:
        """Retire `stream`, with its baseline and its settings. Its past alarms remain."""
        await self._call(requests.ForgetStream(stream), replies.Reply)

    async def export_model(self, version: int | None = None, *, kind: str | None = None) -> bytes:
        """The model file of `version` (default: the serving one)."""
        return (await self._exchange(requests.ExportModel(version, kind=kind)))[1]

    async def export_windows(self, *, kind: str | None = None) -> bytes:
        """The trainer's labelled windows, as a Parquet file that `sdstream fit` reads."""
        return (await self._exchange(requests.ExportWindows(kind=kind)))[1]

    async def import_model(
        self, path: str | os.PathLike[str], *, kind: str | None = None
    ) -> int | None:
        """Put the model file at `path` into service. Returns the version that it becomes,
        or None for a model without classes."""
        content = await self._run(Path(path).read_bytes)
        return (await self._call(requests.ImportModel(kind=kind), Done, content)).model


def _id(given: str | None) -> str:
    return secrets.token_urlsafe(12) if given is None else given


def _reading_fields(reading: Mapping[str, Any] | Sequence[Any]) -> tuple[Any, ...]:
    try:
        if isinstance(reading, Mapping):
            named = requests.Reading(**reading)
            return named.stream, named.channel, named.time, named.value
        stream, channel, time, value = reading
    except (TypeError, ValueError):
        raise InputError(
            f"a reading has a stream, a channel, a time and a value, not {reading!r:.200}"
        ) from None
    return stream, channel, time, value


def _selection(
    types: Iterable[RecordType], streams: Iterable[str | None] | None, probabilities: bool
) -> requests.Read:
    names = None if streams is None else frozenset(_items(streams, "streams"))
    return requests.Read(types=_items(types, "types"), streams=names, probabilities=probabilities)


def _items(given: Iterable[Any], name: str) -> list[Any]:
    """A text is iterable too, and would be taken for its letters."""
    if isinstance(given, str):
        raise InputError(f"{name} is a list of names, such as [{given!r}]")
    return given.tolist() if isinstance(given, np.ndarray) else list(given)


def _floats(values: Any, name: str) -> Reals:
    array = conversion.as_numbers(values, name)
    if not array.ndim:
        raise InputError(f"{name} must be an array of numbers, not {values!r}")
    return array.astype("<f4" if array.dtype == np.float32 else "<f8", copy=False)


def _time(time: TimeLike | None) -> float | None:
    return None if time is None else _times([time])[0]


def _times(times: object) -> list[float]:
    return [*conversion.as_times(times).tolist()]


def _attach(request: requests.WithValues, array: Reals) -> bytes:
    request.shape, request.dtype = list(array.shape), f"float{8 * array.itemsize}"
    return array.tobytes()
