from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sdstream.errors import InputError
from sdstream.formats.cells.dates import split_moments
from sdstream.formats.text import delimited
from tests.formats.recordings import MOMENTS, arrow, parquet, text, with_lines

FORMS = {
    "%Y-%m-%dT%H:%M:%S.%f%z": "ymd",
    "%Y/%m/%d %H:%M:%S,%f %z": "dmy",
    "%d.%m.%y %H:%M:%S.%f GMT%z": "dmy",
    "%y.%m.%d %H:%M:%S.%f%z": "ymd",
    "%m/%d/%Y, %I:%M:%S.%f %p %z": "mdy",
    "%B %d, %Y %I:%M:%S.%f%p %z": "dmy",
    "%d %b %y %H:%M:%S.%f %z": "mdy",
    "%Y%m%dT%H%M%S.%f%z": "dmy",
}


def table(first, step, count, form):
    moments = [first + at * step for at in range(count)]
    return text([["time", "x"], *([moment.strftime(form), 0.5] for moment in moments)])


@given(
    st.datetimes(datetime(1970, 1, 1), datetime(2068, 1, 1)),
    st.integers(-48, 56).map(lambda quarters: timezone(timedelta(minutes=15 * quarters))),
    st.sampled_from(list(FORMS)),
)
def test_what_strftime_wrote_comes_back(moment, zone, form):
    moment = moment.replace(tzinfo=zone)
    found = split_moments(pa.array([moment.strftime(form)])).in_order(FORMS[form])
    assert found[0] == pytest.approx(moment.timestamp(), abs=1e-6, rel=0)


@pytest.mark.parametrize(
    ("cell", "seconds"),
    [("12:00:01 AM", 1), ("12:30 pm", 45_000), ("01:02.5", 62.5), ("0:00:01:250", 1.25)],
)
def test_times_of_day(cell, seconds):
    assert split_moments(pa.array([cell])).in_order(None).tolist() == [seconds]


@pytest.mark.parametrize("form", ["%d/%m/%Y", "%m/%d/%Y"])
def test_a_date_far_down_the_column_settles_the_order(read, form, small_chunks, monkeypatch):
    monkeypatch.setattr(delimited, "HEAD_ROWS", 20)
    first = datetime(2024, 2, 1, tzinfo=UTC)
    days = [first + timedelta(days=at // 10) for at in range(130)]
    found = read(text([["date", "x"], *([day.strftime(form), 0.5] for day in days)]), window=10)
    assert found.starts.tolist() == [day.timestamp() for day in days[::10]]


@pytest.mark.parametrize("form", ["%d/%m/%Y %X", "%m/%d/%Y %X", "%y.%m.%d %X", "%d.%m.%y %X"])
def test_a_clock_that_runs_through_midnight_settles_the_order(read, form):
    first = datetime(2011, 2, 3, 23, 50, tzinfo=UTC)
    assert read(table(first, timedelta(minutes=1), 20, form), window=20).starts == [
        first.timestamp()
    ]


@pytest.mark.parametrize("step", [timedelta(seconds=1), timedelta(days=1)])
def test_an_order_that_nothing_settles_is_asked_for(read, step):
    first = datetime(2024, 2, 1, tzinfo=UTC)
    with pytest.raises(InputError, match=r"'01/02/2024'.* --date-order dmy or --date-order mdy"):
        read(table(first, step, 9, "%d/%m/%Y %X"), window=3)
    assert read(window=3, date_order="dmy").starts[0] == first.timestamp()
    assert (
        read(window=3, date_order="mdy").starts[0] == datetime(2024, 1, 2, tzinfo=UTC).timestamp()
    )


@pytest.mark.parametrize(
    "cell", ["noon", "2024-02-30 12:00:00", "2024-03-21 12:00:00 IST", "25:61"]
)
def test_a_bad_time_is_named(read, cell):
    with pytest.raises(InputError, match="line 31, column 'time'"):
        read(with_lines(30, f"{cell},1,2,3,a"), window=10)


@pytest.mark.parametrize("unit", ["s", "ms", "us", "ns"])
def test_stored_timestamps(read, unit):
    content = parquet(arrow(time=pa.array(MOMENTS, pa.timestamp(unit, "Asia/Tokyo"))))
    assert read(content, window=60).starts[0] == pytest.approx(MOMENTS[0].timestamp(), abs=1e-6)


def test_no_window_spans_a_gap_unless_times_are_ignored(read):
    content = text([["t", "x"], *([t, 0.5] for t in [0, 1, 2, 3, 4, 50, 51, 52, 53])])
    assert read(content, window=4).starts.tolist() == [0, 50]
    assert "gaps or steps back in time: 1" in read.said
    found = read(window=4, time_column="none")
    assert (found.starts.tolist(), found.timed, found.windows.shape[1]) == ([0, 4], False, 1)


def test_a_file_with_the_newest_row_first_is_read_from_its_end(read):
    header, *rows = table(MOMENTS[0], timedelta(seconds=1), 35, "%F %X").splitlines(keepends=True)
    expected = read("".join([header, *rows]), window=10)
    found = read("".join([header, *rows[::-1]]), window=10)
    assert found.windows.tolist() == expected.windows.tolist()
    assert found.starts.tolist() == expected.starts.tolist()
    assert "newest first" in read.said


@pytest.mark.parametrize(
    "form",
    [
        "%d.%m.%Y %X",
        "%d.%m.%Y %H.%M.%S",
        "%F_%H-%M-%S",
        "%a %b %e %X %Y",
        "%a %b %d %X UTC %Y",
        '"%a, %d %b %Y %X GMT"',
        "%a %b %d %Y %X GMT+0000 (Greenwich Mean Time)",
        "%FT%X+00:00[Europe/London]",
    ],
)
def test_one_day_as_other_programs_write_it(read, form):
    first = datetime(2024, 2, 1, 9, tzinfo=UTC)
    found = read(table(first, timedelta(seconds=1), 20, form), window=10)
    assert found.starts.tolist() == [first.timestamp(), first.timestamp() + 10]
    assert read.recording.channel_names == ["x"]


def test_spaces_in_a_duration_do_not_become_the_separator(read):
    found = read(table(datetime(2024, 2, 1), timedelta(seconds=1), 20, "0 days %X"), window=10)
    assert (found.starts.tolist(), read.recording.channel_names) == ([0, 10], ["x"])


@pytest.mark.parametrize(("unit", "step", "rate"), [("s", 0.25, 4), ("ms", 20, 50)])
def test_a_unit_in_the_cells_is_the_unit_of_the_times(read, unit, step, rate):
    data = text([["time", "x"], *([f"{at * step} {unit}", at % 3 / 2] for at in range(20))])
    assert read(data, window=10).starts.tolist() == [0, 10 * step]
    assert read.recording.rate == rate


@pytest.mark.parametrize("line", ["{},{}\n", "{}  {}\n", '{{"time": "{}", "x": {}}}\n'])
@pytest.mark.parametrize("form", ["{}", "2024-03-21T10:00:{:02}", "03/04/2024_10:00:{:02}"])
def test_a_word_for_a_missing_value_holds_for_times_but_a_number_does_not(read, line, form):
    def starts(gap):
        rows = [line.format(gap if at == 14 else form.format(at), at % 3 + 0.5) for at in range(30)]
        header = "" if "time" in line else line.format("time", "x")
        options = {"date_order": "dmy"} if "/" in form else {}
        return read(header + "".join(rows), window=10, missing=["ERR", "0"], **options).starts

    assert starts("ERR").tolist() == starts("NA").tolist()
    assert not np.isnan(starts("ERR")[0])
