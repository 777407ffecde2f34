"""Labels as intervals in a file of their own, and labels that mean none."""

import json
from datetime import UTC, datetime
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from sdstream.errors import InputError
from tests.formats.recordings import text, workbook

NOON = datetime(2024, 3, 21, 12, tzinfo=UTC).timestamp()
VALUES = np.random.default_rng(0).normal(size=40).round(2)
PLAIN = text([["x"], *([value] for value in VALUES)])
DATED = text([["time", "x"], *([NOON + 60 * at, value] for at, value in enumerate(VALUES))])
SECONDS = text([["time", "x"], *([at / 10, value] for at, value in enumerate(VALUES))])
WHOLE = text([[json.dumps({"values": row})] for row in VALUES.reshape(4, 10).tolist()])
TWO = text(
    [["time", "stream", "x"]]
    + [[NOON + 60 * at, name, value] for at, value in enumerate(VALUES) for name in ("p1", "p2")]
)


@pytest.fixture
def labels(read, tmp_path):
    def labels(data, log, **options):
        (tmp_path / "log.csv").write_text(log)
        return read(data, window=10, label_file=tmp_path / "log.csv", **options).labels

    return labels


@pytest.mark.parametrize(
    ("data", "log", "options"),
    [
        (PLAIN, "start,end,label\n10,19,a\n30,39,b\n", {}),
        (PLAIN, "10 19 a\n30 39 b\n", {}),
        (PLAIN, "label,first_sample,last_sample\nb,31,40\na,11,20\n", {}),
        (PLAIN, "start (s),end (s),label\n1,1.9,a\n3,4,b\n", {"rate": 10}),
        (PLAIN, '{"start": 10, "end": 19, "label": "a"}\n{"start": 30, "label": "b"}\n', {}),
        (SECONDS, "start,end,label\n1.0,1.9,a\n3.0,,b\n", {}),
        (SECONDS, "start_sample,end_sample,label\n10,19,a\n30,39,b\n", {}),
        (DATED, "start,end,label\n10,19,a\n30,39,b\n", {}),
        (DATED, f"start,end,label\n{NOON + 600},{NOON + 1140},a\n{NOON + 1800},,b\n", {}),
        (
            DATED,
            "From May to June\n\nFrom;To;Reason;By\n"
            "21.3.2024 12:10;21.3.2024 12:19;a;x\n21.3.2024 12:30;;b;y",
            {},
        ),
        (
            DATED,
            "start,end,label\n2024-03-21T13:10+01:00,2024-03-21T12:19Z,a\n2024-03-21T12:30Z,,b\n",
            {},
        ),
        (PLAIN, "start,end,label\n10,39,a\n20,29,0\n30,39,b\n", {"unlabelled": "0"}),
    ],
)
def test_intervals_in_times_or_sample_numbers(labels, small_chunks, data, log, options):
    assert labels(data, log, **options) == [None, "a", None, "b"]


def test_the_end_belongs_to_the_interval_and_a_later_row_overrides(labels):
    assert labels(PLAIN, "start,end,label\n0,39,a\n14,19,b\n35,39,b\n") == [*"abaa"]


def test_a_first_row_without_bounds_labels_all_the_rest(labels):
    log = "stream,start,end,label\n,,,ok\np2,2024-03-21 12:10,2024-03-21 12:29,worn\n"
    assert labels(TWO, log) == ["ok", "ok", "ok", "worn", "ok", "worn", "ok", "ok"]
    assert labels(TWO, "machine,fault\np1,ok\np2,worn\n") == ["ok", "worn"] * 4


def test_an_end_without_a_time_of_day_is_the_whole_day(labels):
    assert labels(DATED, "start,end,label\n2024-03-20,2024-03-21,a\n") == [*"aaaa"]


def test_each_stream_has_its_own_rows_and_rows_for_no_stream_are_named(labels, read):
    log = "machine,start,end,label\np1,0,9,a\np2,10,19,b\n,30,39,c\np3,0,9,d\n"
    assert labels(TWO, log) == ["a", None, None, "b", None, None, "c", "c"]
    assert "label no sample: 1; none for 'p3' does" in read.said


def test_a_file_is_called_by_its_name_and_a_log_in_its_folder_is_no_data(read, tmp_path):
    for name in ("run01.csv", "run02.csv", "run03.csv"):
        (tmp_path / name).write_text(PLAIN)
    log = tmp_path / "log.parquet"
    pq.write_table(pa.table({"file": ["run01.csv", "run2"], "label": [5, 7]}), log)
    assert read(path=tmp_path, window=40, label_file=log).labels == [5, 7, None]


def test_a_label_file_replaces_the_labels_in_the_data(labels, read):
    data = text([["x", "label"], *([value, "own"] for value in VALUES)])
    assert labels(data, "start,end,label\n0,9,a\n") == ["a", None, None, None]
    assert read.recording.channel_names == ["x"]


def test_sample_numbers_count_the_files_rows_whatever_the_rate(labels):
    log = "start_sample,end_sample,label\n0,19,a\n20,39,b\n"
    assert labels(SECONDS, log, rate=5) == ["a", "b"]


@pytest.mark.parametrize(
    ("data", "log", "options", "message"),
    [
        (PLAIN, "1 1 5 11 20\n1 1 7 21 30\n", {}, "has a header with the columns start, end"),
        (PLAIN, "start,end,label\n0,9,a\n20,#VALUE!,b\n", {}, "line 3, column 'end': '#VALUE!'"),
        (PLAIN, "start,end,label\n#N/A,9,a\n", {}, "is a spreadsheet's error"),
        (PLAIN, "start,end,label\n0,9,a\n10,19,a\n20,x,b\n", {}, "not a number; correct it$"),
        (DATED, "start,end,label\n2024-03-21,soon,a\n", {}, "not a time; correct it$"),
        (PLAIN, "start,end,label\n", {}, "log.csv: it has no rows of labels"),
        (PLAIN, "time,label\n3,a\n", {}, "this one has 'time', 'label'"),
        (PLAIN, "start,end,label\n0,5,a\n9,3,b\n", {}, "line 3 ends before it starts"),
        (PLAIN, "start,end,label\n100,200,a\n", {}, "no row of .* labels a sample"),
        (PLAIN, "start,end,label\n2024-03-21,2024-03-22,a\n", {}, "has dates, but the data has no"),
        (PLAIN, "start,end,label\n0.5,1.5,a\n", {}, "give --rate"),
        (SECONDS, "start,end,label\n0,19,a\n20,39,b\n", {}, "may be times or sample numbers"),
        (TWO, "pump,start,end,label\np1,0,9,a\n", {}, "if one of 'pump' does, name it stream"),
        (PLAIN, "start,end,label\n0,9,a\n", {"label_column": "x"}, "--label-column does not apply"),
    ],
)
def test_refusals_name_the_cause(labels, data, log, options, message):
    with pytest.raises(InputError, match=message):
        labels(data, log, **options)


def test_labels_that_mean_none_are_remembered(read):
    names = ["0", "1", "0.0", "Unknown"]
    data = text([["x", "label"], *([v, names[at // 10]] for at, v in enumerate(VALUES))])
    assert read(data, window=10, unlabelled=[0, "unknown"]).labels == [None, "1", None, None]
    assert read(model=read.as_model()).labels == [None, "1", None, None]
    with pytest.raises(InputError, match="--unlabelled does not apply to data without labels"):
        read(PLAIN, window=10, unlabelled="0")


def test_the_stream_0_is_not_every_stream(read, tmp_path):
    log = tmp_path / "log.parquet"
    pq.write_table(pa.table({"stream": [1, 0], "label": ["a", "b"]}), log)
    data = TWO.replace("p1", "0").replace("p2", "1")
    assert read(data, window=40, label_file=log).labels == ["b", "a"]


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ([("21 12:20", "21")], [None, None, "a", "a"]),
        ([("19", "19"), ("20", "20"), ("21 12:00", "21 12:09")], ["a", None, None, None]),
        (
            [("20 10:00", "20 11:00"), ("21 12:00", "21 12:09"), ("21 12:30", "21")],
            ["a", None, None, "a"],
        ),
        ([("20", "21 00:00"), ("21 12:30", "21")], [None, None, None, "a"]),
    ],
)
def test_each_end_is_a_whole_day_or_a_moment_by_itself(labels, rows, expected):
    log = "".join(f"2024-03-{start},2024-03-{end},a\n" for start, end in rows)
    assert labels(DATED, "start,end,label\n" + log) == expected


def test_midnight_among_a_sheets_times_is_no_whole_day(read, tmp_path):
    day = partial(datetime, 2024, 3)
    rows = [[day(21, 12), day(21, 12, 9), "a"]] * 3
    rows += [[day(20, 22), day(21), "b"], [day(21, 12, 30), day(21), "c"]]
    (log := tmp_path / "log.xlsx").write_bytes(workbook(log=[["start", "end", "label"], *rows]))
    assert read(DATED, window=10, label_file=log).labels == ["a", None, None, "c"]


@pytest.mark.parametrize("data", [PLAIN, WHOLE], ids=["samples", "windows"])
def test_a_class_too_brief_for_a_window_is_named(labels, read, data):
    assert labels(data, "start,end,label\n,,idle\n9,11,knock\n50,60,late\n") == ["idle"] * 4
    assert "no window has the label 'knock': a window takes" in read.said


def test_a_class_that_only_some_files_have_is_not_lost(read, tmp_path):
    for name in "ab":
        (tmp_path / f"{name}.csv").write_text(PLAIN)
    (log := tmp_path / "log.csv").write_text("stream,start,end,label\n,,,x\na,0,1,y\nb,0,9,y\n")
    assert "y" in read(path=tmp_path, window=10, label_file=log).labels
    assert "no window has" not in read.said


def test_times_label_whole_windows_at_their_rate(labels):
    assert labels(WHOLE, "start,end,label\n1.1,2.9,a\n", rate=10) == [None, "a", "a", None]


def test_a_unit_in_the_bounds_is_not_passed_over(labels):
    with pytest.raises(InputError):
        labels(SECONDS, "start,end,label\n0 ms,2 ms,a\n3 ms,5 ms,b\n")


SERIAL_NOON = 45_372.5


@pytest.mark.parametrize("digits", [5, 10])
def test_a_spreadsheets_serial_dates_are_dates(labels, digits):
    def serial(minute):
        return round(SERIAL_NOON + minute / 1440, digits)

    log = text([["start", "end", "label"], [serial(10), serial(19), "a"], [serial(29), "", "b"]])
    assert labels(DATED, log) == [None, "a", None, "b"]
    # Each of the six samples is needed for the majority.
    log = text([["start", "end", "label"], ["", "", "a"], [serial(11), serial(16), "b"]])
    assert labels(DATED, log) == ["a", "b", "a", "a"]


def test_a_serial_date_alone_is_the_whole_day_unless_others_have_times_of_day(labels):
    assert labels(DATED, "start_date,end_date,label\n45371,45372,a\n") == ["a"] * 4
    assert labels(DATED, "start,end,label\n45372,45372,a\n45371.5,45372,b\n") == ["a"] * 4


def test_numbers_of_that_size_stay_as_they_are_for_data_without_dates(labels):
    data = text([["time", "x"], *([45_000 + at / 2, x] for at, x in enumerate(VALUES))])
    assert labels(data, "start,end,label\n45005,45009.5,a\n") == [None, "a", None, None]
