"""One request at a time to a gateway, sent again until it is answered."""

import os
import time
from typing import Self, TypeVar

import msgspec

from sdstream import limits
from sdstream.errors import RequestError
from sdstream.wire import sockets
from sdstream.wire.decoding import check_sizes
from sdstream.wire.keys import read_key
from sdstream.wire.replies import Problem, Reply, refusal
from sdstream.wire.requests import SENT_ONCE, ImportModel, Request

AnyReply = TypeVar("AnyReply", bound=Reply)

# A slow gateway is not sent copies, which would only slow it more. Only a broken connection, or
# a silence longer than the gateway holds any request, makes the client send again.
_SILENCE_SECONDS = 50.0
_CHECK_SECONDS = 0.1
_LONGEST_PAUSE = 1.0


class _ErrorField(msgspec.Struct):
    """The one field of any reply that says whether it is a refusal."""

    error: Problem | None = None


_decode_error = msgspec.json.Decoder(_ErrorField).decode


class Connection:
    """Sends a request and blocks until its reply, or for `timeout` seconds. Not thread-safe."""

    def __init__(
        self,
        address: str = sockets.DEFAULT_ADDRESS,
        *,
        key: str | os.PathLike[str] | None = None,
        timeout: float = 60.0,
    ) -> None:
        self._address = address
        self._key = None if key is None else read_key(key)
        self._timeout = timeout
        self._calls = 0
        self._line = sockets.Line(address, self._key)

    def close(self) -> None:
        self._line.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _ask(self, request: Request, expected: type[AnyReply], *attached: bytes) -> AnyReply:
        return msgspec.json.decode(self._exchange(request, *attached)[0], type=expected)

    def _exchange(self, request: Request, *attached: bytes) -> list[bytes]:
        """The frames of an `ok` reply. Retries silence and the refusals that invite it."""
        try:
            frames = [msgspec.json.encode(request), *attached]
        except (TypeError, UnicodeEncodeError) as error:
            raise refusal("bad_request", f"the request cannot be sent as JSON: {error}") from None
        is_model = isinstance(request, ImportModel)
        check_sizes(frames, limits.MAX_MODEL_BYTES if is_model else limits.MAX_FRAME_BYTES)
        deadline = time.monotonic() + self._timeout
        is_sent_once = isinstance(request, SENT_ONCE)
        pause, is_unanswered = 0.02, False
        refused: RequestError | None = None
        while (now := time.monotonic()) < deadline:
            until = deadline if is_sent_once else min(deadline, now + _SILENCE_SECONDS)
            if (reply := self._attempt(frames, until, is_sent_once)) is None:
                is_unanswered = True
                continue
            if (problem := _decode_error(reply[0]).error) is None:
                return reply
            refused = refusal(problem.code, problem.message)
            if not problem.retry or (is_sent_once and problem.code == "timeout"):
                raise refused
            is_unanswered |= problem.code == "timeout"
            if time.monotonic() + pause + min(_CHECK_SECONDS, self._timeout / 4) > deadline:
                break  # another copy could hardly be answered in time
            time.sleep(pause)
            pause = min(2 * pause, _LONGEST_PAUSE)
        if refused and not is_unanswered:
            raise refused
        # A copy that was not answered may yet be carried out, whatever became of the others.
        why = refused or self._line.problem or "is the daemon running, and does it need a key?"
        raise refusal("timeout", f"no answer from {self._address} in {self._timeout:g} s: {why}")

    def _attempt(self, frames: list[bytes], until: float, is_last: bool) -> list[bytes] | None:
        self._calls += 1
        tag = b"%d" % self._calls  # comes back, so that a reply to an interrupted call is known
        line = self._line
        if is_last:
            line.receive(0)  # notices an earlier break, which must not be blamed on this request
        line.send(tag, b"", *frames)
        breaks = line.breaks
        while (left := until - time.monotonic()) > 0:
            if (reply := line.receive(min(left, _CHECK_SECONDS))) and reply[0] == tag:
                return reply[2:]
            if line.breaks != breaks:
                if is_last:
                    why = line.problem or "the connection broke"
                    raise refusal("timeout", f"no answer from {self._address}: {why}")
                return None
        line.reopen()
        return None
