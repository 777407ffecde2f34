"""What stops the bridge at its start. Nothing is connected or bound."""

import sys
from types import SimpleNamespace

import pytest

from sdstream.bridge import service
from sdstream.daemon.settings import Settings
from sdstream.errors import SdstreamError
from sdstream.wire import sockets

BROKER = "mqtt://me:secret@127.0.0.1:1"
NATS = "nats://me:secret@127.0.0.1:1"
TOPICS = {"bridge_topics": ["plant/{stream}/{channel}"]}


def error_of(monkeypatch, url, **settings):
    process = SimpleNamespace(run_threads=lambda *_: pytest.fail("it started"))
    monkeypatch.setattr(service, "Process", lambda *_: process)
    monkeypatch.setattr(service.threading, "Thread", lambda **_: pytest.fail("it started"))
    monkeypatch.setattr(sockets, "Funnel", lambda _: pytest.fail("it was bound"))
    with pytest.raises(SdstreamError) as error:
        service.run_bridge(Settings(bridge=url and [url], **settings))
    assert "secret" not in str(error.value)
    return str(error.value)


@pytest.mark.parametrize(
    ("url", "settings", "cause"),
    [
        (None, {}, "needs a source"),
        (BROKER, {}, "needs --topic"),
        ("mqtt://me:secret", TOPICS, "HOST[:PORT]"),
        (f"{BROKER}/plant", TOPICS, "HOST[:PORT]"),
        (f"{BROKER}?password=secret", TOPICS, "client_id"),
        (BROKER, TOPICS | {"bridge_prefix": "a/#"}, "plain topic"),
        (BROKER, TOPICS | {"bridge_prefix": "plant"}, "read what it publishes"),
        ("mqtts://127.0.0.1:1", TOPICS | {"bridge_ca": "missing.pem"}, "missing.pem: No such"),
        (NATS, TOPICS, "/PARTITION"),
        (f"{NATS}/plant.a", TOPICS, "/PARTITION"),
        (f"{NATS},/a", TOPICS, "/PARTITION"),
        (f"{NATS}/a?client_id=a.b", TOPICS, "/PARTITION"),
        ("nats://me:secret/a", TOPICS, "/PARTITION"),
        (f"{NATS}/a,b,a", TOPICS, "a is named twice"),
        (f"{NATS}/a", {"bridge_prefix": "out"}, "needs --topic"),
        (f"{NATS}/a", {"bridge_topics": ["plant.{stream}"]}, "between slashes"),
        (f"{BROKER},127.0.0.1:2", TOPICS, "HOST[:PORT]"),
        ("pull+tcp://0.0.0.0:5560", {}, "--insecure"),
        (f"pull+ipc://{__file__}", {}, "is no socket"),
        ("sub+tcp://127.0.0.1", {}, "HOST:PORT"),
        ("sub+tcp://me:secret@127.0.0.1:1", {}, "no password"),
    ],
)
def test_a_mistake_is_named(monkeypatch, url, settings, cause):
    assert cause in error_of(monkeypatch, url, **settings)


@pytest.mark.parametrize(
    ("module", "url", "extra"), [("subscriber", BROKER, "mqtt"), ("jetstream", f"{NATS}/a", "nats")]
)
def test_without_its_library_the_extra_is_named(monkeypatch, module, url, extra):
    monkeypatch.setitem(sys.modules, f"sdstream.bridge.{module}", None)
    assert f"[{extra}]" in error_of(monkeypatch, url, **TOPICS)
