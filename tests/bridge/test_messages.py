"""Topics and payloads as readings. No socket is involved."""

import json
import logging

import msgspec
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sdstream import limits
from sdstream.bridge.forwarder import Forwarder
from sdstream.bridge.payloads import readings_of
from sdstream.bridge.topics import Patterns, stream_topic
from sdstream.daemon.complaints import Complaints
from sdstream.daemon.settings import Settings
from sdstream.errors import InputError
from sdstream.wire.decoding import check_names, decode_request
from sdstream.wire.replies import ReadingsTaken
from sdstream.wire.requests import Reading, SendReadings
from tests.daemons import unused_port

NOW, EPOCH = 5.0, 1_766_300_000


def as_sent(payload, channel="", arrival=NOW):
    """The readings as the gateway gets them."""
    payload = payload if isinstance(payload, bytes) else payload.encode()
    frame = msgspec.json.encode(SendReadings(readings_of(payload, "pump", channel, arrival)))
    return decode_request([frame]).readings


def values(payload, channel=""):
    return {reading.channel: reading.value for reading in as_sent(payload, channel)}


@pytest.mark.parametrize(
    ("payloads", "value"),
    [
        (["23.5", " 23.50\r\n", "+2.35e1", '"23.5"', "023.5", "23.5\0", "\ufeff23.5"], 23.5),
        (["1", "true", "ON", "True", '{"value": true}'], 1),
        (["nan", "NaN", "null", "unavailable", "1e999", '{"value": NaN}', '{"value": null}'], None),
    ],
)
def test_a_bare_value_belongs_to_the_topics_channel(payloads, value):
    assert [values(payload, "flow") for payload in payloads] == [{"flow": value}] * len(payloads)


def test_an_objects_keys_are_channels_and_its_text_is_passed_over():
    payload = '{"Time":"2018-01-17T18:59:50","ENERGY":{"Power":9,"Volts":[231,"230"]},"on":"OFF"}'
    assert values(payload) == {
        "ENERGY.Power": 9,
        "ENERGY.Volts.0": 231,
        "ENERGY.Volts.1": 230,
        "on": 0,
    }
    assert {reading.time for reading in as_sent(payload)} == {1516215590}
    assert values('{"x": 1, "y": {"value": 2, "unit": "g"}}', "acc") == {"acc.x": 1, "acc.y": 2}


@pytest.mark.parametrize(
    "key", ["time", "timestamp", "ts", "timestamp_ms", "TimeStamp", "received_at"]
)
@pytest.mark.parametrize(
    "time",
    [
        *(EPOCH + 0.25, f"{EPOCH}.25", *((4 * EPOCH + 1) * 10**n // 4 for n in (3, 6, 9))),
        *("2025-12-21T06:53:20.25Z", "2025-12-21 06:53:20.250", "2025-12-21T07:53:20.25+01:00"),
    ],
)
def test_a_time_may_have_any_unit_or_be_a_date(key, time):
    (reading,) = as_sent(json.dumps({key: time, "value": 1}), "flow", arrival=None)
    assert (reading.channel, reading.time) == ("flow", EPOCH + 0.25)


@pytest.mark.parametrize(
    ("payload", "expected"),
    [
        ({"id": "x", "params": {"ts": EPOCH, "em": {"w": 2}}}, [("params.em.w", EPOCH, 2)]),
        ({"time": "16:20", "a": 1}, [("a", NOW, 1)]),
        ({"time": "21/12/2025", "ts": EPOCH, "a": 1}, [("a", EPOCH, 1)]),
        ({"Time": 12, "cycle": {"time": 3}}, [("Time", NOW, 12), ("cycle.time", NOW, 3)]),
        ({"a": 1, "set": {"ts": EPOCH, "b": 2}}, [("a", NOW, 1), ("set.b", EPOCH, 2)]),
        ({"received_at": EPOCH, "radio": {"ts": 3e9}}, [("radio.ts", EPOCH, 3e9)]),
        ([{"ts": EPOCH, "a": 1}, {"ts": 7, "a": 2}], [("a", EPOCH, 1), ("a", 7, 2)]),
        ([{"a": 1}, {"b": 2}], [("a", NOW, 1), ("b", NOW, 2)]),
        (
            {"ts": 7, "a": [{"ts": EPOCH, "value": 1}, {"ts": EPOCH + 1, "value": 2}]},
            [("a", EPOCH, 1), ("a", EPOCH + 1, 2)],
        ),
        ({"a": [{"x": 1}, {"x": 2}]}, [("a.0.x", NOW, 1), ("a.1.x", NOW, 2)]),
    ],
)
def test_each_value_gets_the_time_of_the_object_that_it_is_in(payload, expected):
    readings = as_sent(json.dumps(payload))
    assert [(each.channel, each.time, each.value) for each in readings] == expected


def test_what_has_no_time_and_no_arrival_gives_nothing():
    assert readings_of(b"1", "pump", "flow", None) == []


@pytest.mark.parametrize(
    ("payload", "cause"),
    [
        ("23,5", "neither a number"),
        ("1_000", "neither a number"),
        ("[1, 2]", "neither a number"),
        ("23.5", "needs {channel}"),
        ('{"a": 1', "not JSON"),
        (b"\xff\x00", "UTF-8"),
        ('{"state": "idle"}', "no number"),
        ("[]", "no number"),
        ('{"a\\u0000": 1}', "name"),
        ('{"\\ud800": 1}', "name"),
        ('{"a": 1%s}' % ("0" * 400), "too large"),
        ('{"a":' * 5000, "nested"),
        (" " * limits.MAX_MESSAGE_BYTES + "1", "at most"),
    ],
    ids=lambda value: repr(value)[:24],
)
def test_a_bad_payload_is_told_its_cause(payload, cause):
    with pytest.raises(InputError, match=cause):
        as_sent(payload)


KEYS = st.sampled_from(["time", "ts", "TS", "value", ""]) | st.text(max_size=3)
LEAVES = st.none() | st.booleans() | st.floats() | st.integers() | st.text("19-.:TZe ", max_size=20)
TREES = st.recursive(
    LEAVES, lambda inner: st.lists(inner) | st.dictionaries(KEYS, inner), max_leaves=9
)
PAYLOADS = (
    st.dictionaries(KEYS, TREES, max_size=4).map(lambda tree: json.dumps(tree).encode())
    | st.binary()
)


@given(st.lists(PAYLOADS, min_size=2, max_size=2), st.sampled_from(["", "flow"]))
def test_any_payload_is_refused_or_gives_readings_that_the_gateway_takes(payloads, channel):
    for payload in payloads:
        try:
            readings = readings_of(payload, "pump", channel, NOW)
        except InputError:
            continue
        assert len(as_sent(payload, channel)) == len(readings) > 0
        check_names(*(reading.channel for reading in readings))


def test_the_first_pattern_that_fits_names_the_stream_and_the_channel():
    patterns = Patterns(["a/{stream}/{channel}", "+/{stream}/{stream}/#", "a/{channel}/{stream}"])
    assert patterns.filters == ["a/+/+", "+/+/+/#"]
    assert patterns.names("a/pump 3/flow") == ("pump 3", "flow")
    assert patterns.names("b/hall/pump") == patterns.names("a/hall/pump/x/y") == ("hall/pump", "")
    assert patterns.names("a/pump") is None
    with pytest.raises(InputError, match="1 to 256"):
        patterns.names("a//flow")


@pytest.mark.parametrize(
    "pattern", ["a/b", "a/{Stream}", "a/pump-{stream}", "#/{stream}", "{stream}/a+"]
)
def test_a_bad_pattern_is_refused(pattern):
    with pytest.raises(InputError, match=r"\{stream\}"):
        Patterns([pattern])


def test_a_shared_subscription_is_refused():
    with pytest.raises(InputError, match="shared subscription"):
        Patterns(["$share/group/plant/{stream}"])


def test_the_pieces_of_a_large_batch_go_oldest_first(monkeypatch):
    monkeypatch.setattr(limits, "FORWARDED_READINGS", 2)
    sent = []

    def take(request, _):
        sent.append([reading.time for reading in request.readings])
        return ReadingsTaken({}, {})

    with Forwarder(Settings(connect=f"tcp://127.0.0.1:{unused_port()}"), ()) as forwarder:
        monkeypatch.setattr(forwarder, "insist", take)
        forwarder.forward_readings([Reading("a", time, 0) for time in (4, 3, 2, 1)])
    assert sent == [[1, 2], [3, 4]]


def test_a_streams_name_stays_one_level_of_a_topic():
    assert stream_topic("a/", "é 1/+#%\n\uffff", "state") == "a/é 1%2F%2B%23%25%0A%EF%BF%BF/state"


def test_warnings_are_few_and_the_rest_are_counted(caplog):
    now = 0
    complaints = Complaints(lambda: now)
    with caplog.at_level(logging.WARNING):
        for number in range(100):
            complaints.add(str(number // 2), f"fault {number}")
        now = 601
        complaints.add("0", "again")
    assert caplog.messages[:2] == ["fault 0", "fault 2"] and len(caplog.messages) == 22
    assert caplog.messages[-2].startswith("80 more") and caplog.messages[-1] == "again"
