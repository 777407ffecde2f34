"""Every error that sdstream raises on purpose."""

from collections.abc import Iterator
from contextlib import contextmanager


class SdstreamError(Exception):
    """The base of all our errors. Its message says what was wrong, where, and what to do."""


class InputError(SdstreamError, ValueError):
    """Data, a file, an argument or a setting cannot be used as given."""


class ModelFileError(InputError):
    """A model file is truncated, altered, foreign or from a newer release."""


class NewerFormatError(InputError):
    """Stored state comes from a later release. It is whole, so it must be left as it is."""


class RequestError(SdstreamError):
    """The daemon refused a request, or did not answer it.

    `code` is one of the wire protocol's error codes, and `retry` says whether the same request
    may succeed later.
    """

    def __init__(self, message: str, code: str = "bad_request", retry: bool = False) -> None:
        super().__init__(message)
        self.code = code
        self.retry = retry


class BadRequestError(RequestError, InputError):
    """A refusal that the request's own content caused."""


@contextmanager
def blaming(source: object) -> Iterator[None]:
    """Put the source of the input in front of any InputError's message."""
    try:
        yield
    except InputError as error:
        error.args = (f"{source}: {error}",)
        raise


def missing_extra(extra: str) -> SdstreamError:
    """The error for an optional dependency that is not installed."""
    return SdstreamError(
        f"this needs the {extra} extra: in a clone of sdstream, run pip install '.[{extra}]'"
    )
