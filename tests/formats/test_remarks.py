"""Footers and marker rows, in simulated exports of historians."""

import numpy as np
import pytest

from sdstream.errors import InputError
from sdstream.formats.sources import source

PAIRS = np.random.default_rng(0).normal(20, 3, (60, 2)).round(2).tolist()
WINDOWS = np.reshape(PAIRS, (6, 10, 2)).transpose(0, 2, 1).tolist()
TIMES = {
    "ISO": "2024-03-21 10:00:{:02}",
    "day first": "21.03.2024 10:00:{:02}",
    "Unix": "17110152{:02}",
}
FOOTERS = [
    ["End of report"],
    ["", "(60 rows affected)"],
    ["Minimum,1.5,2", "Maximum,30,31.5", "Mittelwert,20,20.5", "Count,60,60"],
    [",,", "Rows,60,", "Exported,21.03.2024 11:00,", "Page 1 of 1,,"],
    ["Total,1,2", "Made by the historian, version two, on the server, in the plant"],
]


@pytest.fixture(autouse=True, params=[301, source.CHUNK_BYTES])
def _chunks(request, monkeypatch):
    monkeypatch.setattr(source, "CHUNK_BYTES", request.param)


def wide(time="day first"):
    return ["time,a,b", *(f"{TIMES[time].format(at)},{a},{b}" for at, (a, b) in enumerate(PAIRS))]


def long():
    rows = [line.split(",") for line in wide()[1:]]
    return [
        "tag,time,value",
        *(f"{n},{row[0]},{row[at]}" for row in rows for at, n in ((1, "a"), (2, "b"))),
    ]


@pytest.mark.parametrize("end", ["\n", ""])
@pytest.mark.parametrize("footer", FOOTERS)
@pytest.mark.parametrize("time", TIMES)
def test_a_footer_is_left_out_and_named(read, time, footer, end):
    assert read("\n".join(wide(time) + footer) + end, window=10).windows.tolist() == WINDOWS
    assert f"left out the footer, from line {62 + (footer[0] in ('', ',,'))}" in read.said


@pytest.mark.parametrize("footer", [["Min,1,2", "Max,30,31", "Average,20,20"], ["End of report"]])
def test_a_footer_below_a_table_without_times(read, footer):
    lines = ["pump,a,b", *(f"north,{a},{b}" for a, b in PAIRS), *footer]
    found = read("\n".join(lines) + "\n", window=10, stream_column="pump")
    assert found.windows.tolist() == WINDOWS
    assert "left out the footer, from line 62" in read.said


@pytest.mark.parametrize("marker", ["--- restart ---", "Shift B,,", "21.03.2024 10:00:24,Stopped"])
def test_a_row_of_words_among_the_samples_is_left_out_and_named(read, marker):
    lines = wide()
    lines.insert(26, marker)
    assert read("\n".join(lines) + "\n", window=10).windows.tolist() == WINDOWS
    assert "left out rows without a measurement, as line 27" in read.said


def test_markers_in_long_form_are_no_channels(read):
    lines = [*long(), "$COUNT$,120,"]
    lines.insert(41, "$OFF$,21.03.2024 10:00:19,0")
    lines.insert(90, "$OFF$,21.03.2024 10:00:43,0")
    assert read("\n".join(lines) + "\n", window=10).windows.tolist() == WINDOWS
    assert "markers of one value: '$OFF$'" in read.said
    assert read(window=10, rate=1, channels="a,$OFF$").windows[-1, 1].tolist() == [0] * 10


@pytest.mark.parametrize("readings", [{0: 5, 20: 5, 40: 5}, {0: 5, 47: 6}])
def test_a_slow_channel_that_is_even_or_changes_is_no_marker(read, readings):
    slow = [f"c,21.03.2024 10:00:{at:02},{value}" for at, value in readings.items()]
    read("\n".join(long() + slow) + "\n", window=10, rate=1)
    assert read.recording.channel_names == ["a", "b", "c"]


@pytest.mark.parametrize(
    ("at", "line", "message"),
    [
        *((at, "noon,1,2", f"line {at + 1}, column 'time'") for at in range(48, 61)),
        (61, "21.03.2024 10:01:00,ERR,ERR", "line 62, column 'a'"),
        (61, "21.03.2024 10:61:00,1,2", "line 62, column 'time'"),
        (30, "21.03.2024 10:00:30,1", "line 31 has 2 fields"),
    ],
)
def test_a_sample_with_a_fault_is_no_remark(read, at, line, message):
    lines = wide()
    lines.insert(at, line)
    with pytest.raises(InputError, match=message):
        read("\n".join(lines) + "\n", window=10)


def test_a_last_class_named_like_a_summary_is_data(read):
    lines = [
        "a,b,label",
        *(f"{a},{b},{'max' if at >= 50 else 'min'}" for at, (a, b) in enumerate(PAIRS)),
    ]
    assert read("\n".join(lines) + "\n", window=10).labels == ["min"] * 5 + ["max"]
