"""Post each alarm's events as JSON, in order and at least once. No part of a URL is logged."""

import logging
from collections.abc import Callable
from typing import Any

from sdstream.daemon.alarm_news import AlarmFollower
from sdstream.notifier.courier import retry_pauses
from sdstream.notifier.cursors import Cursors, key_of

_ANSWER_SECONDS = 10.0
_REJECTIONS = (400, 409, 413, 422)  # of the message itself, which must not block the later ones
_UNSAVED_RECORDS = 100_000  # without an alarm, which a restart looks through again

log = logging.getLogger(__name__)


class Hook:
    """One URL of the setting webhooks."""

    def __init__(self, number: int, url: str, link: str) -> None:
        self.name = f"webhook {number}"
        self.key = key_of(url)
        self._url = url
        self._link = link

    def follow(
        self, follower: AlarmFollower, cursors: Cursors, wait: Callable[[float], bool]
    ) -> None:
        """Blocks until the hook has all that is new, or until `wait` says to stop."""
        saved = cursors.webhooks.get(self.key)
        follower.place = follower.place or saved
        for fields in follower.news():
            if follower.place:
                cursors.move(cursors.webhooks, self.key, follower.place)
            saved = None
            pauses = retry_pauses()
            while not self._post(fields | {"link": f"{self._link}#alarm/{fields['alarm']}"}):
                if wait(next(pauses)):
                    return
        place = follower.place
        if place and (saved is None or abs(place.after - saved.after) > _UNSAVED_RECORDS):
            cursors.move(cursors.webhooks, self.key, place)

    def _post(self, fields: dict[str, Any]) -> bool:
        """False if it should be tried again."""
        import requests

        try:
            with requests.post(
                self._url, json=fields, timeout=_ANSWER_SECONDS, allow_redirects=False, stream=True
            ) as answer:
                status = answer.status_code
        except (OSError, ValueError) as error:
            log.error("%s cannot be reached: %s", self.name, type(error).__name__)
            return False
        if status >= 300:
            log.error("%s answered %d to: %s", self.name, status, fields["message"])
        return status < 300 or status in _REJECTIONS
