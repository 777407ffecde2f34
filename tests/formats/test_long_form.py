"""Tables in which a column names the channel."""

import numpy as np
import pytest

from sdstream.errors import InputError
from tests.formats.recordings import LABELS, MOMENTS, VALUES, arrow, parquet, text

TIMES = [moment.strftime("%Y-%m-%dT%H:%M:%SZ") for moment in MOMENTS]
BY_TIME = [(at, channel) for at in range(len(TIMES)) for channel in range(3)]
BY_CHANNEL = sorted(BY_TIME, key=lambda pair: pair[1])
WINDOWS = VALUES.reshape(-1, 10, 3).transpose(0, 2, 1).tolist()


def long(order=BY_TIME, header=("time", "tag", "value"), names="xyz", more=lambda at: ()):
    return text([header, *([TIMES[at], names[c], VALUES[at, c], *more(at)] for at, c in order)])


def influx():
    lines = []
    for channel, name in enumerate("xyz"):
        lines += [
            "#group,false,false,true,true,false,false,true,true,true",
            "#datatype,string,long,dateTime,dateTime,dateTime,double,string,string,string",
            "#default,_result,,,,,,,,",
            ",result,table,_start,_stop,_time,_value,_field,_measurement,device",
            *(
                f",,{channel},{TIMES[0]},{TIMES[-1]},{time},{value},{name},rig,p1"
                for time, value in zip(TIMES, VALUES[:, channel], strict=True)
            ),
            "",
        ]
    return "\r\n".join(lines)


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (long(), {}),
        (long(BY_CHANNEL), {}),
        (long(sorted(BY_TIME, key=lambda pair: -pair[0])), {}),
        (long(BY_TIME + BY_TIME[30:40]), {}),
        (long(header=["Timestamp", "TagName", "Value", "Quality"], more=lambda at: [192]), {}),
        (long(BY_CHANNEL, ["last_changed", "entity_id", "state"], ["s.x", "s.y", "s.z"]), {}),
        (long(header=["time", "what", "how much"]), {"channel_column": "what"}),
        (long(header=["time", "sensor", "value"], names="789"), {"channel_column": "sensor"}),
        (long().partition("\n")[2], {"channel_column": "2"}),
        (long(header=["time", "tag", "value", "about"], more=lambda at: ["text " * 60]), {}),
        (influx(), {}),
    ],
)
def test_readings_give_the_windows_of_the_wide_table(read, small_chunks, content, options):
    found = read(content, window=10, **options)
    assert found.windows.tolist() == WINDOWS
    assert found.starts.tolist() == [moment.timestamp() for moment in MOMENTS[::10]]
    assert (found.labels, read.recording.rate) == ([None] * 6, 1)


def test_streams_and_labels_are_found_beside_the_channel_column(read):
    header = ["time", "tag", "value", "asset", "label"]
    parts = [long(header=header, more=lambda at, p=p: [p, LABELS[at]]) for p in ("p1", "p2")]
    found = read(parts[0] + parts[1].partition("\n")[2], window=10)
    assert found.streams == ["p1", "p2"] * 6
    assert (found.windows[1::2].tolist(), found.labels[1::2]) == (WINDOWS, LABELS[::10])


def test_a_channel_may_list_all_its_streams_before_the_next_begins(read, small_chunks):
    rows = [
        [stream, TIMES[at], "xyz"[channel], VALUES[at, channel]]
        for channel in range(3)
        for stream in ("p1", "p2")
        for at in range(60)
    ]
    found = read(text([["source", "time", "variable", "value"], *rows]), window=10)
    assert (found.streams, found.windows[::2].tolist()) == (["p1", "p2"] * 6, WINDOWS)


def test_a_model_finds_its_channels_in_either_form_and_any_order(read):
    read(parquet(arrow()), window=10, channels="z,x")
    expected = np.array(WINDOWS)[:, [2, 0]].tolist()
    assert read(long(header=["time", "q", "v"]), read.as_model()).windows.tolist() == expected
    model = read.as_model()
    assert read(parquet(arrow()), model).windows.tolist() == expected
    with pytest.raises(InputError, match="the model needs the channel 'z', but the file has"):
        read(long(names="xyw"), model)


def test_uneven_readings_need_a_rate_and_are_then_averaged_or_held(read):
    rows = [[at / 2, "fast", at] for at in range(40)] + [[0, "slow", 5], [4.9, "slow", 7]]
    rows += [[0, "door", "off"], [8, "door", "on"], [0, "mode", "eco"], [3, "mode", "boost"]]
    content = text([["time", "tag", "value"], *sorted(rows, key=lambda row: row[0])])
    with pytest.raises(InputError, match=r"'fast' every 0\.5 s.* --rate 2"):
        read(content, window=10)
    fast, slow, door = read(content, window=10, rate=1).windows[0].tolist()
    assert fast == [0, *np.arange(1.5, 18, 2)]
    assert (slow, door) == ([5] * 5 + [7] * 5, [0] * 8 + [1] * 2)
    assert "left out, as channels of text: 'mode'" in read.said
    assert read(content, read.as_model()).windows[0, 1].tolist() == slow


@pytest.mark.parametrize(
    ("name", "cells", "restarts", "role"),
    [
        ("tag", "ab", False, "labels"),
        ("tag", "ab", True, "labels"),
        ("entity_id", "ab", True, "streams"),
    ],
)
def test_names_that_are_labels_or_streams_stay_so(read, name, cells, restarts, role):
    rows = [[(at % 30 if restarts else at) / 2, VALUES[at, 0], cells[at // 30]] for at in range(60)]
    found = read(text([["time", "value", name], *rows]), window=30)
    assert (found.windows.shape, getattr(found, role)) == ((2, 1, 30), ["a", "b"])
    assert ("--channel-column tag" in read.said) == (name == "tag" and restarts)


def test_a_very_slow_channel_among_a_fast_one_is_no_label(read):
    rows = [
        [at + 0.25 * (c == "b"), c, at % 7] for at in range(99) for c in "ab"[: 1 + (at % 30 == 0)]
    ]
    assert read(text([["time", "tag", "value"], *rows]), window=9, rate=1).windows.shape == (
        11,
        2,
        9,
    )


def test_an_unknown_column_that_may_name_channels_is_asked_about(read):
    with pytest.raises(InputError, match="if they are channels, --channel-column name"):
        read(long(header=["time", "name", "value"]), window=10)
    read(long(BY_CHANNEL, ["time", "name", "value"]), window=10)
    assert "give --channel-column name or --stream-column name" in read.said


def test_streams_under_an_unknown_name_are_not_mixed(read):
    parts = [long(header=["time", "tag", "value", "hall"], more=lambda _, p=p: [p]) for p in "ns"]
    with pytest.raises(InputError, match="give --stream-column hall"):
        read(parts[0] + parts[1].partition("\n")[2], window=10)


def test_a_word_among_a_channels_numbers_stops_with_its_line(read):
    content = long().replace(f"y,{VALUES[1, 1]}\n", "y,Bad Input\n", 1)
    with pytest.raises(InputError, match=r"line 6, column 'value'.* --missing 'Bad Input'"):
        read(content, window=10)
    assert np.isnan(read(window=10, missing="bad input").windows).sum() == 1


def test_readings_need_times(read):
    with pytest.raises(InputError, match="needs a time; give --time-column"):
        read(long(), window=10, channel_column="tag", time_column="none")
