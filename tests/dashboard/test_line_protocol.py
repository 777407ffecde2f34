"""Line protocol as readings. No socket is involved."""

import tracemalloc

import pytest
from hypothesis import given
from hypothesis import strategies as st
from influxdb_client import Point
from msgspec import convert, to_builtins
from msgspec.structs import astuple

from sdstream import limits
from sdstream.daemon.loading import load_settings
from sdstream.dashboard.line_protocol import Lines
from sdstream.dashboard.merges import Merges
from sdstream.errors import InputError
from sdstream.wire.requests import Merged, SendReadings

NOW = 5.0


def no_grid(stream):
    return (), None


def parsed(body, precision="s", size=1000, tags=("stream",), channels=(), merges=None):
    lines = Lines(
        body if isinstance(body, bytes) else body.encode(),
        precision,
        tags,
        lambda _: (channels, None),
        NOW,
    )
    batches = lines.batches(size, merges or Merges({}, no_grid))
    return [astuple(each) for batch in batches for each in batch], lines.problem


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
    assert problem is None and readings.pop(0) == ("z", NOW, 0, "next")
    assert sorted(readings) == [(name, 7, value, "p") for name, value in expected.items()]


@pytest.mark.parametrize(
    ("precision", "zeros"),
    [
        ("n", 9),
        ("ns", 9),
        ("u", 6),
        ("us", 6),
        ("ms", 3),
        ("millisecond", 3),
        ("nanosecond", 9),
        ("auto", 3),
        ("auto", 6),
        ("auto", 9),
    ],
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


def test_the_oldest_lines_come_first_and_the_first_bad_one_is_named():
    readings, problem = parsed('m a=9 9\n\nm a=x 8\nm a=5,t="\n 1"\nm a=y 2\nm a=1 1', size=1)
    assert [reading[1:3] for reading in readings] == [(1, 1), (NOW, 5), (9, 9)]
    assert "line 3, 'm a=x 8'" in problem


@pytest.mark.parametrize(
    ("line", "channels", "expected"),
    [
        ("power,device=plug,sensor=energy value=9", (), [("power", "plug")]),
        ('power value=9,unit="W"', (), [("power", "default")]),
        ("pump value=9", ["value"], [("value", "pump")]),
        ("pump value=9,flow=1", (), [("value", "pump"), ("flow", "pump")]),
    ],
)
def test_a_lone_value_belongs_to_its_measurement_unless_it_is_a_channel(line, channels, expected):
    readings, _ = parsed(line, tags=["device"], channels=channels)
    assert [(channel, stream) for channel, _, _, stream in readings] == expected


@pytest.mark.parametrize("given", ["site, unit", '["site", "unit"]'])
def test_several_tags_name_a_stream_in_the_settings_order(given):
    tags = load_settings(overrides=[f"stream_tag={given}"]).stream_tags
    readings, _ = parsed("m,unit=3,site=a\\ b x=1\nm,unit=3 x=1\nm x=1", tags=tags)
    assert [reading[3] for reading in readings] == ["a b/3", "3", "m"]


@pytest.mark.parametrize(
    ("bodies", "expected"),
    [
        (["m,id=1,k=x a=1,c=1 1\nm,id=2,k=x a=2,c=1 1"], {"m": Merged("id", 1)}),
        (["m,id=1 a=1 1\nm,id=1 a=1 2", "m,id=2 a=1 1\nm,id=2 a=1 2"], {"m": Merged("id", 2)}),
        (["m,id=1 a=1 1000000", "m a=1 1000001"], {}),
        (["x,stream=p a=1 1\ny,stream=p a=1 1"], {"p": Merged("_measurement", 1)}),
        (["m,id=1 a=1 1\nm,id=2 b=1 1"], {}),
        (["m,i=1,j=2 a=1 1", "m,j=2,i=1 a=1 1", "m,i=1,j=2 a=1 1"], {}),
    ],
    ids=["one body", "a body each", "a new tag", "measurement", "a tag a channel", "repeats"],
)
def test_devices_that_share_a_stream_are_counted_with_the_tag_that_differs(bodies, expected):
    feeders = {}
    for body in bodies:
        parsed(body, merges=(merges := Merges(feeders, lambda _: (["a", "b"], 1.0))))
    assert merges.take() == expected and not merges.take()


def test_devices_with_clocks_of_their_own_share_a_step():
    merges = Merges({}, lambda _: (["a"], 1.0))
    parsed("m,id=1 a=1 1000\nm,id=2 a=1 1300", "ms", merges=merges)
    assert merges.take() == {"m": Merged("id", 1)}


@pytest.mark.parametrize(
    ("start", "piece"), [(b"m", b"m"), (b"m", b"\\ "), (b"m ", b"a=1,"), (b'm a="', b"\\\n")]
)
def test_a_huge_line_takes_little_more_memory_than_its_text(start, piece):
    body = b"m a=1 1\n" + start + piece * (limits.MIB // 2) + b'"\nm a=2 2'
    tracemalloc.start()
    readings, problem = parsed(body)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(readings) == 2 and "a line holds" in problem and peak < 6 * len(body)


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
    (batch,) = Lines(body, "h", ["stream"], no_grid, NOW).batches(10**6, Merges({}, no_grid))
    assert convert(to_builtins(SendReadings(batch)), SendReadings).readings == batch
