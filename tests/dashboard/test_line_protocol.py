"""Line protocol as readings. No socket is involved."""

import pytest
from hypothesis import given
from hypothesis import strategies as st
from influxdb_client import Point
from msgspec import convert, to_builtins
from msgspec.structs import astuple

from sdstream import limits
from sdstream.dashboard.line_protocol import Lines
from sdstream.errors import InputError
from sdstream.wire.requests import SendReadings

NOW = 5.0


def parsed(body, precision="s", size=1000):
    lines = Lines(body if isinstance(body, bytes) else body.encode(), precision, "stream", NOW)
    return [astuple(each) for batch in lines.batches(size) for each in batch], lines.problem


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("m,stream=p a=1.5,b=-2i,c=3u,d=t,e=FALSE 7", {"a": 1.5, "b": -2, "c": 3, "d": 1, "e": 0}),
        ('m,host=h,stream=p a=1,note="x=2, \\"y\\"\nz=3 \\\\",b=2 7', {"a": 1, "b": 2}),
        ('m,q=",stream=p a\\ b\\,c\\==1e3 7', {"a b,c=": 1000}),
        ("p a=1 7", {"a": 1}),
        ('\ufeff# it=" is a comment\r\n\r\n  m,stream=p a=1 7 \r\n', {"a": 1}),
    ],
)
def test_fields_are_channels(line, expected):
    readings, problem = parsed(f"{line}\nm,stream=next z=0")
    assert problem is None and readings.pop() == ("z", NOW, 0, "next")
    assert sorted(readings) == [(name, 7, value, "p") for name, value in expected.items()]


@pytest.mark.parametrize(
    ("precision", "zeros"), [("", 9), ("n", 9), ("ns", 9), ("u", 6), ("us", 6), ("ms", 3)]
)
def test_a_time_keeps_its_digits(precision, zeros):
    (reading,), _ = parsed("m a=1 1766300000" + "123".ljust(zeros, "0"), precision)
    assert reading[1] == 1766300000.123


def test_text_in_another_encoding_does_not_spoil_its_line():
    assert parsed(b'm,unit=\xb0C a=1,note="\xb0\\\xff" 7') == ([("a", 7, 1, "m")], None)


def test_coarse_and_unknown_precisions():
    assert [parsed("m a=1 2", unit)[0][0][1] for unit in "smh"] == [2, 120, 7200]
    with pytest.raises(InputError, match="not 'seconds'"):
        parsed("m a=1 2", "seconds")


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        (b"m a=1,5 2", "field"),
        (b"m a=nan 2", "field value"),
        (b"m a=1 1.5", "timestamp"),
        (b'{"a": 1}', "field"),
        (b"m,stream a=1", "key=value"),
        (b"m =1", "a name holds"),
        (b"m a=1 2 3", "a line is"),
        (b'm a="open 2', "field"),
        (b"m,stream=\xff a=1", "UTF-8"),
        (b"m,stream=a\0 a=1", "NUL"),
        (b"m a=1 1766300000000000000", "is precision right"),
        (b"m " + b"a" * 257 + b"=1", "256 characters"),
        (b"m a=1" + b"0" * limits.MAX_MESSAGE_BYTES, "a line holds"),
    ],
    ids=lambda value: repr(value)[:24],
)
def test_a_bad_line_is_named_and_takes_no_other_with_it(bad, cause):
    readings, problem = parsed(b"m a=1 1\n%b\nm a=3 3\nm\n" % bad, size=1)
    assert [reading[2] for reading in readings] == [1, 3]
    assert "line 2," in problem and cause in problem and "1 more" in problem and len(problem) < 700


NAMES = st.text('ab ,="#é/', min_size=1, max_size=8)


@given(
    NAMES,
    st.dictionaries(NAMES, st.floats(-1e30, 1e30, allow_subnormal=False), min_size=1),
    st.text(),
)
def test_what_the_official_client_writes_is_read_back(stream, fields, note):
    point = Point("m").tag("stream", stream).field("note", note.replace("\0", "")).time(7, "s")
    for name, value in fields.items():
        point.field(name, value)
    readings, problem = parsed(f"{point.to_line_protocol()}\n" * 2)
    assert problem is None
    assert sorted(readings) == sorted(2 * [(name, 7, x, stream) for name, x in fields.items()])


PIECES = [b"m", b",stream=", b" ", b"a=1", b'="', b'"', b"\\", b"\n", b",", b"9" * 9, b"\xff", b"i"]


@given(st.lists(st.lists(st.sampled_from(PIECES) | st.binary(max_size=2)).map(b"".join)))
def test_any_body_gives_only_readings_that_the_gateway_takes(lines):
    body = b"\n".join([b"m a=1", *lines, *(b"m a=1" + line for line in lines)])
    (batch,) = Lines(body, "h", "stream", NOW).batches(10**6)
    assert convert(to_builtins(SendReadings(batch)), SendReadings).readings == batch
