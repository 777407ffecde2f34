"""The services that take notifications. Their URLs hold secrets, so no part of one is logged."""

import logging
import re
import sys
from collections.abc import Sequence
from typing import Any
from urllib.parse import unquote

from sdstream.daemon.settings import BETWEEN_URLS, Settings
from sdstream.errors import InputError, missing_extra
from sdstream.notifier.cursors import key_of
from sdstream.notifier.wording import Notice

# Where Apprise's services keep their recipients.
_RECIPIENTS = ("targets", "topics", "channels", "rooms", "users", "groups", "devices", "phone")

log = logging.getLogger(__name__)


class Target:
    """One recipient of an Apprise URL, known to the log by its place in the setting."""

    def __init__(self, name: str, key: str, service: Any) -> None:
        import apprise

        self.name = name
        self.key = key
        self._length = sys.maxsize
        if service.overflow_mode != "split":
            service.overflow_mode = "truncate"  # for what markup adds, and for the title
            self._length = service.body_maxlen
        self._apprise = apprise.Apprise(service)
        self._kinds = apprise.NotifyType.WARNING, apprise.NotifyFormat.TEXT

    def send(self, notice: Notice) -> bool:
        """Blocks. As plain text, which Apprise escapes for a service that takes markup."""
        title, body = notice.within(self._length)
        return bool(self._apprise.notify(body, title, *self._kinds))


def _targets_of(number: int, url: str) -> list[Target]:
    """Apprise does not say which recipient failed, so each gets a service of its own."""
    import apprise

    def service() -> Any:
        return apprise.Apprise.instantiate(url, asset=apprise.AppriseAsset(app_id="sdstream"))

    scheme = re.match(r"(\w{1,20})://", url)
    name = f"target {number}" + (f" ({scheme[1]})" if scheme else "")
    if (whole := service()) is None:
        advice = "one is ntfys://HOST/TOPIC, and Apprise's manual has the others"
        raise InputError(f"{name} of the setting notify is no URL that Apprise takes; {advice}")
    lists = {k: v for k, v in vars(whole).items() if k in _RECIPIENTS and isinstance(v, list)}
    parts = {}
    for field, recipients in lists.items():
        for recipient in recipients:
            parts[key_of(f"{url} {field} {recipient}")] = part = service()
            vars(part).update({other: [] for other in lists} | {field: [recipient]})
    # A service's length is the number of its requests. It grows if a split doubles any.
    if len(parts) < 2 or sum(map(len, parts.values())) != len(whole):
        return [Target(name, key_of(url), whole)]
    return [
        Target(f"recipient {place} of {name}", f"{key_of(url)}-{key}", part)
        for place, (key, part) in enumerate(parts.items(), 1)
    ]


class _WithoutSecrets(logging.Handler):
    """Passes on why Apprise failed, without any word of the URLs."""

    def __init__(self, urls: Sequence[str]) -> None:
        super().__init__(logging.WARNING)
        values = " ".join(re.sub(r"^\w+://|[?&]\w+=", " ", url) for url in urls)
        words = set(re.findall(r"\w+", f"{values} {unquote(values)}"))
        # A short word is hidden only where it stands alone, or little would be left to read.
        patterns = [w if len(w) > 3 else rf"\b{w}\b" for w in sorted(words, key=len, reverse=True)]
        self._secret = re.compile("|".join(patterns) or "$^", re.IGNORECASE)

    def emit(self, record: logging.LogRecord) -> None:
        log.warning("%s", self._secret.sub("…", record.getMessage()))


def open_targets(settings: Settings) -> list[Target]:
    if not (settings.notify or settings.webhooks):
        raise InputError("there is nobody to notify: give URLs in the setting notify or webhooks")
    try:
        import apprise  # noqa: F401
    except ImportError:
        raise missing_extra("notify") from None
    urls = [url for item in settings.notify or () for url in re.split(BETWEEN_URLS, item.strip())]
    for name in "apprise", "urllib3":
        theirs = logging.getLogger(name)
        theirs.handlers = [_WithoutSecrets([*urls, *(settings.webhooks or ())])]
        theirs.propagate = False
    return [t for place, url in enumerate(dict.fromkeys(urls), 1) for t in _targets_of(place, url)]
