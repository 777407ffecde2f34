"""Send a request to a gateway again and again until it is answered.

The rules are written once, as coroutines that leave all I/O to a subclass. `Connection` blocks in
that I/O, so its coroutines are never suspended and need no event loop.
"""

import os
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Coroutine, Iterator
from typing import Any, Self, TypeVar, cast

import msgspec
import numpy as np

from sdstream import limits
from sdstream.errors import InputError, RequestError
from sdstream.wire import sockets
from sdstream.wire.decoding import check_sizes
from sdstream.wire.keys import read_key
from sdstream.wire.replies import Problem, Reply, refusal
from sdstream.wire.requests import SENT_ONCE, ImportModel, Request

AnyReply = TypeVar("AnyReply", bound=Reply)
R = TypeVar("R")

# A slow gateway is not sent copies, which would only slow it more. Only a broken connection, or
# a silence longer than the gateway holds any request, makes the client send again.
_SILENCE_SECONDS = 50.0
_CHECK_SECONDS = 0.1
_LONGEST_PAUSE = 1.0
# Our requests are typed, so only a daemon of an earlier release can find these faults in them.
_TOO_NEW = ("there is no op", "Object contains unknown field")


class _ErrorField(msgspec.Struct):
    """The one field of any reply that says whether it is a refusal."""

    error: Problem | None = None


def _python_scalar(value: object) -> object:
    if isinstance(value, np.generic):
        return value.item()
    raise TypeError(f"it holds a {type(value).__name__}")


_decode_error = msgspec.json.Decoder(_ErrorField).decode
encode_request = msgspec.json.Encoder(enc_hook=_python_scalar).encode


class Conversation(ABC):
    """Retries a request until its reply, or for `timeout` seconds."""

    _line_class = sockets.Line

    def __init__(
        self,
        address: str = sockets.DEFAULT_ADDRESS,
        *,
        key: str | os.PathLike[str] | None = None,
        timeout: float = 60.0,
    ) -> None:
        if not (isinstance(timeout, float | int | np.number) and timeout >= 0):
            allowed = "a number of seconds, or inf for no limit"
            raise InputError(f"timeout is {allowed}, not {timeout!r}")
        self._key = None if key is None else read_key(key)
        self._timeout = float(timeout)
        self._calls = 0
        self._line = self._line_class(address, self._key)
        self._prepare()

    def _prepare(self) -> None:  # noqa: B027
        """Set up what a subclass needs for its I/O."""

    @abstractmethod
    async def _attempt(self, message: list[bytes], waits: Iterator[float]) -> list[bytes] | None:
        """Send it, and wait for each of `waits` for the message that has the same first frame."""

    @abstractmethod
    async def _hear(self, line: sockets.Line, seconds: float) -> list[bytes] | None: ...

    @abstractmethod
    async def _sleep(self, seconds: float) -> None: ...

    async def _run(self, blocking: Callable[[], R]) -> R:
        return blocking()

    async def _call(self, request: Request, expected: type[AnyReply], *attached: bytes) -> AnyReply:
        return msgspec.json.decode((await self._exchange(request, *attached))[0], type=expected)

    async def _exchange(self, request: Request, *attached: bytes, since: float = 0) -> list[bytes]:
        """The frames of an `ok` reply. Retries silence and the refusals that invite it."""
        try:
            frames = [encode_request(request), *attached]
        except (TypeError, UnicodeEncodeError) as error:
            raise refusal("bad_request", f"the request cannot be sent as JSON: {error}") from None
        is_model = isinstance(request, ImportModel)
        check_sizes(frames, limits.MAX_MODEL_BYTES if is_model else limits.MAX_FRAME_BYTES)
        deadline = (since or time.monotonic()) + self._timeout
        is_sent_once = isinstance(request, SENT_ONCE)
        pause, is_unanswered = 0.02, False
        refused: RequestError | None = None
        while time.monotonic() < deadline:
            self._calls += 1
            tag = b"%d" % self._calls  # comes back, so that a reply to another copy is known
            if is_sent_once:
                self._line.check()  # notices an earlier break, which is not this request's
            reply = await self._attempt([tag, b"", *frames], self._waits(deadline, is_sent_once))
            if reply is None:
                is_unanswered = True
                continue
            if (problem := _decode_error(reply[2]).error) is None:
                return reply[2:]
            if problem.message.startswith(_TOO_NEW):
                problem.message += "; the daemon is older than this client, so upgrade it"
            refused = refusal(problem.code, problem.message)
            if not problem.retry or (is_sent_once and problem.code == "timeout"):
                raise refused
            is_unanswered |= problem.code == "timeout"
            if time.monotonic() + pause + min(_CHECK_SECONDS, self._timeout / 4) > deadline:
                break  # another copy could hardly be answered in time
            await self._sleep(pause)
            pause = min(2 * pause, _LONGEST_PAUSE)
        if refused and not is_unanswered:
            raise refused
        # A copy that was not answered may yet be carried out, whatever became of the others.
        why = refused or self._line.problem or "is the daemon running, and does it need a key?"
        address = self._line.address
        raise refusal("timeout", f"no answer from {address} in {self._timeout:g} s: {why}")

    def _waits(self, deadline: float, is_last: bool) -> Iterator[float]:
        """Short spells, until a copy counts as lost."""
        line = self._line
        breaks = line.breaks
        until = deadline if is_last else min(deadline, time.monotonic() + _SILENCE_SECONDS)
        while (left := until - time.monotonic()) > 0:
            yield min(left, _CHECK_SECONDS)
            if line.breaks != breaks:
                if is_last:
                    why = line.problem or "the connection broke"
                    raise refusal("timeout", f"no answer from {line.address}: {why}")
                return
        if until < deadline:
            line.reopen()


class Connection(Conversation):
    """Blocks, with one request at a time. Not thread-safe."""

    def close(self) -> None:
        self._line.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _ask(self, request: Request, expected: type[AnyReply], *attached: bytes) -> AnyReply:
        return finish(self._call(request, expected, *attached))

    async def _attempt(self, message: list[bytes], waits: Iterator[float]) -> list[bytes] | None:
        self._line.send(*message)
        for seconds in waits:
            if (reply := self._line.receive(seconds)) and reply[0] == message[0]:
                return reply
        self._line.reopen()
        return None

    async def _hear(self, line: sockets.Line, seconds: float) -> list[bytes] | None:
        return line.receive(seconds)

    async def _sleep(self, seconds: float) -> None:
        time.sleep(seconds)


def finish(coroutine: Coroutine[Any, Any, R]) -> R:
    """The result of a coroutine of a `Connection`."""
    try:
        coroutine.send(None)
    except StopIteration as end:
        return cast(R, end.value)
    raise AssertionError("a blocking connection was suspended")
