"""A broker's URL, of MQTT or of NATS."""

import re
import socket
import ssl
from hashlib import blake2b
from urllib.parse import parse_qsl, unquote, urlsplit

from sdstream.daemon.settings import Settings, without_secrets
from sdstream.errors import InputError

_PORTS = {"mqtt": 1883, "mqtts": 8883, "nats": 4222, "tls": 4222}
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
        self.client_id = options.pop("client_id", "") or _usual_client_id(settings)
        self.partitions = path.split(",") if path else []
        self.servers = [_server(host, _PORTS[scheme]) for host in hosts.split(",")]
        if scheme.startswith("mqtt"):
            form = "HOST[:PORT]"
            is_sound = len(self.servers) == 1 and not path
        else:
            form = "HOST[:PORT][,…]/PARTITION[,…]"
            is_sound = all(map(_NATS_NAME.fullmatch, [*path.split(","), self.client_id]))
        if options or "#" in hosts + query or not (is_sound and all(map(all, self.servers))):
            raise InputError(
                f"write a broker as {scheme}://[USER:PASSWORD@]{form}[?client_id=NAME]"
            )


def _server(text: str, usual_port: int) -> tuple[str, int]:
    """The host is empty if it cannot be read."""
    try:
        parts = urlsplit(f"//{text}")
        return parts.hostname or "", usual_port if parts.port is None else parts.port
    except ValueError:
        return "", 0


def _usual_client_id(settings: Settings) -> str:
    """The same at every start, and another for each bridge. MQTT promises 23 characters."""
    what = socket.gethostname(), settings.gateway_address, sorted(settings.bridge_topics or ())
    return "sdstream" + blake2b(repr(what).encode(), digest_size=5).hexdigest()


def _tls_context(certificates: str | None) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=certificates)
    except OSError as error:
        raise InputError(
            f"cannot read certificates from bridge_ca, {certificates}: {error.strerror}"
        ) from None
    # Python 3.13 demands extensions that certificates made as Mosquitto's manual says do not have.
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    return context
