"""The services that take notifications. Their URLs hold secrets, so no part of one is logged."""

import logging
import re
from collections.abc import Sequence
from hashlib import sha256
from urllib.parse import unquote

from sdstream.errors import InputError, missing_extra
from sdstream.notifier.wording import Notice

log = logging.getLogger(__name__)


class Target:
    """One Apprise URL, known to the log by its place in the setting and its scheme."""

    def __init__(self, number: int, url: str) -> None:
        import apprise

        scheme = re.match(r"(\w{1,20})://", url)
        self.name = f"target {number}" + (f" ({scheme[1]})" if scheme else "")
        self.key = sha256(url.encode()).hexdigest()[:16]
        self._apprise = apprise.Apprise(asset=apprise.AppriseAsset(app_id="sdstream"))
        if not self._apprise.add(url):
            raise InputError(
                f"{self.name} of the setting notify is no URL that Apprise takes; "
                "one is ntfys://HOST/TOPIC, and Apprise's manual has the others"
            )

    def send(self, notice: Notice) -> bool:
        """Blocks. As plain text, which Apprise escapes for a service that takes markup."""
        import apprise

        return bool(
            self._apprise.notify(
                notice.body, notice.title, apprise.NotifyType.WARNING, apprise.NotifyFormat.TEXT
            )
        )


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


def open_targets(urls: Sequence[str] | None) -> list[Target]:
    if not urls:
        raise InputError("there is nobody to notify: give Apprise URLs in the setting notify")
    try:
        import apprise  # noqa: F401
    except ImportError:
        raise missing_extra("notify") from None
    for name in "apprise", "urllib3":
        theirs = logging.getLogger(name)
        theirs.handlers, theirs.propagate = [_WithoutSecrets(urls)], False
    return [Target(number, url) for number, url in enumerate(dict.fromkeys(urls), 1)]
