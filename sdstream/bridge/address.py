"""A broker's URL, of MQTT or of NATS."""

import re
import socket
import ssl
from contextlib import suppress
from hashlib import blake2b
from urllib.parse import parse_qsl, unquote, urlsplit

from sdstream.daemon.settings import Settings, without_secrets
from sdstream.errors import InputError

_NATS_NAME = re.compile(r"[\w-]{1,200}", re.ASCII)


class BrokerAddress:
    """Only NATS has several servers, and partitions. An error shows nothing of the URL."""

    def __init__(self, url: str, settings: Settings) -> None:
        self.name = without_secrets(url)
        scheme, _, rest = url.partition("://")
        credentials, _, place = rest.rpartition("@")
        user, has_password, password = credentials.partition(":")
        self.user = unquote(user) if credentials else None
        self.password = unquote(password) if has_password else None
        self.tls = _tls_context(settings.bridge_ca) if scheme in ("mqtts", "tls") else None
        place, _, query = place.partition("?")
        hosts, _, path = place.rstrip("/").partition("/")
        options = dict(parse_qsl(query))
        # The same at every start, and another for each bridge. MQTT promises 23 characters.
        own = socket.gethostname(), settings.gateway_address, sorted(settings.bridge_topics or ())
        usual_id = "sdstream" + blake2b(repr(own).encode(), digest_size=5).hexdigest()
        self.client_id = options.pop("client_id", "") or usual_id
        self.partitions = path.split(",")
        is_mqtt = scheme.startswith("mqtt")
        with suppress(ValueError):
            self.servers = [urlsplit(f"{scheme}://{host}") for host in hosts.split(",")]
            is_sound = all(each.hostname and each.port != 0 for each in self.servers)
            is_nats = all(map(_NATS_NAME.fullmatch, [*self.partitions, self.client_id]))
            fits = len(self.servers) == 1 and not path if is_mqtt else is_nats
            if is_sound and fits and not options and "#" not in hosts + query:
                return
        form = "HOST[:PORT]" if is_mqtt else "HOST[:PORT][,…]/PARTITION[,…]"
        raise InputError(f"write a broker as {scheme}://[USER:PASSWORD@]{form}[?client_id=NAME]")


def _tls_context(certificates: str | None) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=certificates)
    except OSError as error:
        problem = f"cannot read certificates from bridge_ca, {certificates}: {error.strerror}"
        raise InputError(problem) from None
    # Python 3.13 demands extensions that certificates made as Mosquitto's manual says do not have.
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    return context
