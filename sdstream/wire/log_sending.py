"""Send the intervals of a label file to a daemon."""

import numpy as np

from sdstream.errors import InputError, RequestError
from sdstream.formats.label_log import LabelLog
from sdstream.formats.options import Note
from sdstream.labels import Label
from sdstream.text import listed, suggestion
from sdstream.wire.client import Client

_FAR = 1e11  # in seconds, for an interval that is open at one end


def send_log(client: Client, log: LabelLog, note: Note) -> tuple[int, int]:
    """How many windows were labelled, and by how many of the log's rows.

    No window is sent two labels, even where rows overlap, so sending a log again changes nothing.
    """
    if log.scale in (None, "samples"):
        raise InputError(f"a daemon finds windows by their times, so {log.name} needs times")
    known = [state.stream for state in client.streams()]
    if not log.streams and len(known) > 1:
        has = f"the daemon has the streams {listed(known, 5)}"
        raise InputError(f"{has}, so {log.name} needs a column named stream")
    windows, used, labels = 0, set(), [log.labels[code] for code in log.codes]
    for stream in dict.fromkeys(log.streams + known * ("" in log.rows_by_stream)):
        spans = log.spans(stream)
        starts = np.maximum(spans.edges, -_FAR).tolist()
        ends = np.append(np.nextafter(spans.edges[1:], -np.inf), _FAR).tolist()
        for start, end, row in zip(starts, ends, spans.rows.tolist(), strict=True):
            if row >= 0 and (count := _send(client, stream, start, end, labels[row])):
                windows += count
                used.add(row)
    if unused := len(log.codes) - len(used):
        cause = "the daemon keeps no window at their times, which are UTC unless they have a zone"
        if lost := [name for name in log.streams if name not in known]:
            cause = f"the daemon has no stream {listed(lost, 5)}{suggestion(lost[0], known)}"
        if not used:
            raise InputError(f"no row of {log.name} labels a window: {cause}")
        note(f"warning: rows of {log.name} that label no window: {unused:,}; {cause}")
    return windows, len(used)


def _send(client: Client, stream: str, start: float, end: float, label: Label | None) -> int:
    """In halves, where the range holds more windows than one request may label."""
    try:
        return client.label_range(start, end, label, stream=stream)
    except RequestError as error:
        middle = (start + end) / 2
        if error.code == "unknown_window":
            return 0
        if error.code != "too_large" or not start < middle < end:
            raise
    later = float(np.nextafter(middle, np.inf))
    return _send(client, stream, start, middle, label) + _send(client, stream, later, end, label)
