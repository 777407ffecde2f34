"""Turn a request's frames into typed, checked values, or refuse them with the cause."""

import secrets
from collections.abc import Sequence
from contextlib import suppress
from itertools import groupby
from math import prod
from typing import Any

import msgspec
import numpy as np

from sdstream import limits
from sdstream.arrays import Reals
from sdstream.sampling.windowing import unanswerable
from sdstream.text import suggestion
from sdstream.wire.replies import refusal
from sdstream.wire.requests import OPS, AnyRequest, Classify, ImportModel, Load, Samples, WithValues

DTYPES: dict[str, np.dtype[np.floating]] = {"float32": np.dtype("<f4"), "float64": np.dtype("<f8")}


class _Op(msgspec.Struct):
    """A request's op alone, to name an unknown one in the refusal."""

    op: str


_decode = msgspec.json.Decoder(AnyRequest).decode


def check_sizes(frames: Sequence[bytes], attachment_limit: int = limits.MAX_FRAME_BYTES) -> None:
    if not 1 <= len(frames) <= limits.MAX_FRAMES:
        raise refusal("too_large", f"a request has one frame or two, not {len(frames)}")
    for frame, limit in zip(frames, (limits.MAX_FRAME_BYTES, attachment_limit), strict=False):
        if len(frame) > limit:
            problem = f"a frame holds at most {limit:,} bytes, not {len(frame):,}"
            raise refusal("too_large", f"{problem}; send smaller batches")


def decode_request(frames: Sequence[bytes]) -> AnyRequest:
    """Decode the JSON frame. A second frame stays for `windows_of` or `samples_of`."""
    check_sizes(frames, limits.MAX_MODEL_BYTES)
    try:
        count_lists(frames[0])
        request: AnyRequest = _decode(frames[0])
    except msgspec.ValidationError as error:
        raise _invalid(frames[0], error) from None
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        hint = "; write a missing value as null" if b"NaN" in frames[0] else ""
        raise refusal("bad_json", f"{error}{hint}") from None
    except RecursionError:
        raise refusal("too_large", f"JSON nests at most {limits.MAX_NESTING} deep") from None
    if isinstance(request, ImportModel):
        if len(frames) == 1:
            raise refusal("bad_request", "import_model needs the model file as a second frame")
    elif len(frames) > 1:
        check_sizes(frames)
        if not isinstance(request, WithValues):
            raise refusal("bad_request", f"{OPS[type(request)]} takes no second frame")
    return request


class _UnreadValues(msgspec.Struct):
    """A request's values, still as text."""

    values: msgspec.Raw = msgspec.Raw()


def count_lists(body: bytes) -> None:
    """Count the lists in `values` by their brackets, since decoding a million takes seconds."""
    if body.count(b"[") <= (most := limits.MAX_BATCH_WINDOWS):
        return
    text = np.frombuffer(msgspec.json.decode(body, type=_UnreadValues).values, np.int8)
    opens = text[(text == ord("[")) | (text == ord("]"))] == ord("[")
    depths = np.cumsum(np.where(opens, np.int8(1), np.int8(-1)), dtype=np.int8)
    if (count := int(np.count_nonzero(opens & (depths == 2)))) > most:
        raise refusal("too_large", f"values holds up to {most:,} lists, not {count:,}")
    _check_channels(max(int(np.count_nonzero(opens & (depths == 3))) // max(count, 1), 1))


def _invalid(frame: bytes, error: msgspec.ValidationError) -> Exception:
    message = str(error)[:300]
    if message.endswith("`$.op`") and message.startswith("Invalid value"):
        try:
            op = msgspec.json.decode(frame, type=_Op).op[:50]
        except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
            return refusal("unknown_op", message)
        return refusal("unknown_op", f"there is no op {op!r}{suggestion(op, OPS.values())}")
    if "of length <=" in message:
        return refusal("too_large", message)
    if "`$.values" in message:
        return refusal("bad_shape" if "got `array`" in message else "bad_values", message)
    return refusal("bad_shape" if "`$.shape" in message else "bad_request", message)


def check_names(*names: object) -> None:
    """SQLite's text ends at a NUL, which would make two names one."""
    if "\0" in "".join([name for name in names if isinstance(name, str)]):
        raise refusal("bad_request", "streams, ids and labels cannot hold a NUL character")


def windows_of(request: Classify | Load, frame: bytes | None) -> list[Reals]:
    """The request's windows, as one (n, channels, length) array for each run of equal length."""
    lists = {name: getattr(request, name, None) for name in ("ids", "labels", "times", "ends")}
    many = any(items is not None for items in lists.values())
    one = isinstance(request, Classify) and (request.id, request.label, request.time) != (None,) * 3
    if many and one:
        raise refusal(
            "bad_request", "use id, label and time for one window, or ids, labels and times"
        )
    runs = []
    for array in _arrays(request, frame, ragged=not one):
        if array.ndim < 3 and not many:
            array = array[None]
        if array.ndim == 1 or (one and len(array) != 1):
            wanted = "one window; a batch takes ids" if one else "a list of windows"
            raise refusal("bad_shape", f"values of shape {list(array.shape)} are not {wanted}")
        runs.append(array[:, None] if array.ndim == 2 else array)
    count = sum(map(len, runs))
    if not 1 <= count <= limits.MAX_BATCH_WINDOWS:
        problem = f"a batch holds 1 to {limits.MAX_BATCH_WINDOWS:,} windows, not {count:,}"
        raise refusal("too_large" if count else "bad_shape", problem)
    for name, items in lists.items():
        if items is not None and len(items) != count:
            raise refusal("bad_shape", f"there are {len(items)} {name} for {count} windows")
    first = 0
    for run in runs:
        _check_windows(run, first)
        first += len(run)
    return runs


def give_ids(request: Classify | Samples, frame: bytes | None) -> None:
    """Make up the ids that a sender left out, so that whoever passes it on can retry."""
    if request.id is not None or (isinstance(request, Classify) and request.ids is not None):
        return
    name = secrets.token_urlsafe(12)
    if isinstance(request, Classify):
        count = sum(map(len, windows_of(request, frame)))
        if count > 1 or request.labels or request.times:
            request.ids = [f"{name}-{n}" for n in range(count)]
            return
    request.id = name


def samples_of(request: Samples, frame: bytes | None) -> Reals:
    """The request's samples, as (channels, n)."""
    (array,) = _arrays(request, frame, ragged=False)
    if array.ndim == 3 or not array.size:
        shape = list(array.shape)
        raise refusal("bad_shape", f"samples have the shape [n] or [channels, n], not {shape}")
    array = np.atleast_2d(array)
    _check_channels(len(array))
    if request.times is not None and len(request.times) != array.shape[1]:
        raise _misshapen(f"there are {len(request.times)} times for {array.shape[1]} samples")
    if np.isinf(array).any():
        raise refusal("bad_values", "the samples hold infinity; send null or NaN instead")
    return array


def _arrays(request: WithValues, frame: bytes | None, ragged: bool) -> list[Reals]:
    if request.dtype is not None and request.dtype not in DTYPES:
        raise refusal("bad_dtype", f"dtype is float32 or float64, not {request.dtype[:50]!r}")
    if frame is not None and request.values is None:
        return [_from_frame(request, frame)]
    if frame is not None or request.values is None or request.shape is not None:
        raise refusal("bad_shape", "send either values, or shape, dtype and a second frame")
    with suppress(ValueError, TypeError):
        return [np.array(request.values, dtype=np.float64)]
    windows: list[Any] = request.values[: limits.MAX_BATCH_WINDOWS + 1]
    try:
        arrays = [np.array(window, dtype=np.float64) for window in windows] if ragged else []
    except (ValueError, TypeError):
        arrays = []
    listed = isinstance(request, Classify) and (request.ids or request.labels or request.times)
    if {array.ndim for array in arrays} not in ([{1}, {2}] if listed else [{2}]):
        raise refusal("bad_shape", "the channels of a window must be lists of one length")
    return [np.stack(list(run)) for _, run in groupby(arrays, key=np.shape)]


def _from_frame(request: WithValues, frame: bytes) -> Reals:
    if request.shape is None or request.dtype is None:
        raise refusal("bad_shape", "a second frame needs shape and dtype")
    dtype = DTYPES[request.dtype]
    needed = prod(request.shape) * dtype.itemsize
    if needed != len(frame) or not needed:
        takes = f"shape {request.shape} of {request.dtype} takes {needed:,} bytes"
        raise refusal("bad_shape", f"{takes}, and the frame has {len(frame):,}")
    return np.ndarray(request.shape, dtype, frame)


def _check_channels(channels: int) -> None:
    if not 1 <= channels <= limits.MAX_CHANNELS:
        problem = f"there may be 1 to {limits.MAX_CHANNELS} channels, not {channels:,}"
        raise _misshapen(problem, is_too_large=channels > 0)


def _misshapen(problem: str, is_too_large: bool = False) -> Exception:
    code = "too_large" if is_too_large else "bad_shape"
    return refusal(code, f"{problem}; values are channels first")


def _check_windows(run: Reals, first: int) -> None:
    _check_channels(run.shape[1])
    length = run.shape[2]
    if not limits.MIN_WINDOW_LENGTH <= length <= limits.MAX_WINDOW_LENGTH:
        allowed = f"a window has {limits.MIN_WINDOW_LENGTH} to {limits.MAX_WINDOW_LENGTH:,} samples"
        raise _misshapen(f"{allowed}, not {length:,}", length > limits.MAX_WINDOW_LENGTH)
    if np.count_nonzero(np.isfinite(run)) == run.size:
        return
    for faulty, fault in (
        (np.isinf(run).any(axis=(1, 2)), "holds infinity; send null or NaN instead"),
        (unanswerable(run), f"misses more than {limits.MAX_MISSING_SHARE:.0%} of its values"),
    ):
        if faulty.any():
            raise refusal("bad_values", f"window {first + faulty.argmax()} of the request {fault}")
