"""What a job's sender is told when something unforeseen has gone wrong."""

import logging

from sdstream.daemon.journal.journal import WriteError
from sdstream.errors import RequestError
from sdstream.wire.replies import refusal

log = logging.getLogger(__name__)


def why_undone(error: Exception, is_at_fault: bool) -> RequestError:
    """For each job of a transaction that failed. Only the one at fault need not try again."""
    if isinstance(error, WriteError):
        return error
    if not is_at_fault:
        return refusal("unavailable", "another request made its transaction fail")
    return failure(error)


def failure(error: Exception) -> RequestError:
    log.error("a request failed", exc_info=error)
    return refusal("failed", "the gateway failed; its log has the cause")
