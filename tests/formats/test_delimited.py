import csv
import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sdstream.errors import InputError
from sdstream.formats.sources import source
from sdstream.formats.text.delimited import Delimited
from tests.formats.recordings import HEADER, VALUES, rows, text, with_lines


def with_cell(row, column, cell, separator=",", end="\n"):
    table = rows()
    table[row][column] = cell
    return text([HEADER, *table], separator, end)


@pytest.mark.parametrize("cell", ["", "NA", "NaN", "nan", "?", "n/a", " NULL ", "#N/A"])
@pytest.mark.parametrize("row", [0, 33])
def test_missing_values(read, cell, row):
    windows = read(with_cell(row, 2, cell), window=10).windows
    assert np.argwhere(np.isnan(windows)).tolist() == [[row // 10, 1, row % 10]]
    assert "missing values: 1" in read.notes


@pytest.mark.parametrize("missing", ["NA,NA", "NaN,?"])
@pytest.mark.parametrize("header", ["x,y\n", ""])
def test_a_row_of_missing_values_is_a_sample_but_a_row_of_separators_is_not(read, header, missing):
    found = read(f"{header}{missing}\n1.5,2\n,\n{missing}\n5.5,6\n3.5,1\n", window=5)
    np.testing.assert_array_equal(found.windows[0, 0], [np.nan, 1.5, np.nan, 5.5, 3.5])


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("row", [0, 41, 59])
@pytest.mark.parametrize("cell", ["ERR", "1.2.3", "inf", "1e999", "(1.5)", "0x10"])
def test_a_bad_cell_is_named_by_line_and_column(read, small_chunks, cell, row, end):
    with pytest.raises(InputError, match=f"data: line {row + 2}, column 'y': "):
        read(with_cell(row, 2, cell, end=end), window=10)


def test_blank_lines_count_towards_a_line_number(read):
    with pytest.raises(InputError, match="line 45, column 'y'"):
        read(with_cell(41, 2, "inf").replace("\n", "\n\n", 2), window=10)


@pytest.mark.parametrize("line", ["2024-03-21 12:00:00,1,2", "2024-03-21 12:00:00,1,2,3,4,a"])
def test_a_row_of_another_width_is_refused(read, line):
    with pytest.raises(InputError, match=r"line 31 has \d fields where the table has 5"):
        read(with_lines(30, line), window=10)


def test_a_stray_quote_swallows_no_rows(read):
    assert len(read(with_cell(5, 4, '"01'), window=10)) == 6


def test_a_column_of_numbers_in_a_form_that_is_not_read_is_not_dropped(read):
    table = [[time, x, f"({abs(float(y))})", *rest] for time, x, y, *rest in rows()]
    with pytest.raises(InputError, match="line 2, column 'y'"):
        read(text([HEADER, *table]), window=10)


def test_what_is_skipped_is_said(read):
    read(with_lines(0, "Title", "Rate,100") + "2024-03-21", window=10)
    assert "skipped 2 lines above the data, which starts on line 4" in read.notes
    assert "left out line 64, the last, which is cut short" in read.notes


def test_a_last_line_cut_after_a_separator_is_no_sample_with_a_missing_value(read):
    assert len(read("x,y\n" + "1.5,2.5\n" * 5 + "1.5,", window=3)) == 1


def test_three_digits_after_a_comma_are_decimals_only_between_semicolons(read):
    table = "a;b\n7,870;100,000\n7,970;99,000\n6,045;100,000\n"
    assert read(table, window=3).windows[0, 0].tolist() == [7.87, 7.97, 6.045]
    with pytest.raises(InputError, match=r"'7,870' may be a decimal mark.*--decimal"):
        read(table.replace(";", "\t"), window=3)
    assert read(window=3, decimal="point").windows[0, 0].tolist() == [7870, 7970, 6045]
    assert read(window=3, decimal="comma").windows[0, 0].tolist() == [7.87, 7.97, 6.045]


def test_a_decimal_mark_that_changes_is_refused(read):
    with pytest.raises(InputError, match=r"line 43, column 'y': '1,5' .*--decimal"):
        read(with_cell(41, 2, "1,5", ";"), window=10)


def test_one_column_with_decimal_commas_is_not_taken_for_two(read):
    with pytest.raises(InputError, match="--decimal comma"):
        read("level\n4,5\n2,25\n3,5\n", window=3)
    assert read(window=3, decimal="comma").windows.tolist() == [[[4.5, 2.25, 3.5]]]


def test_a_header_that_does_not_fit_its_rows_is_refused(read):
    with pytest.raises(InputError, match="header on line 1 has 2 fields, but the rows have 3"):
        read(text([["x", "y"], *VALUES]), window=10)


def test_names_with_units_between_spaces(read):
    read(text([["# x (mm) y [g] z"], *VALUES], " "), window=10)
    assert read.recording.channel_names == ["x (mm)", "y [g]", "z"]


@pytest.mark.parametrize(
    "names", [list("xyz"), list("abc"), list("VAW"), ["10 cm", "20 cm", "1 m"]]
)
def test_names_are_told_from_units(read, names):
    read(text([names, ["mV", "g", "g"], *VALUES]), window=10)
    assert read.recording.channel_names == names


def test_another_encoding_is_pointed_out_and_can_be_named(read):
    content = text().replace("état lent", "износ").encode("cp1251")
    read(content, window=10)
    assert "--encoding" in read.said
    assert read(window=10, encoding="cp1251").labels[-1] == "износ"


@given(
    labels=st.lists(
        st.text('ab1 ,;"\n\té#', min_size=1).map("x{}x".format), min_size=4, max_size=9
    ),
    numbers=st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=27, max_size=27),
    separator=st.sampled_from(",;\t|"),
    end=st.sampled_from(["\n", "\r\n"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    chunk=st.sampled_from([7, 100, 10_000]),
    quick=st.booleans(),
)
def test_what_a_csv_writer_wrote_comes_back(
    read, labels, numbers, separator, end, quoting, chunk, quick
):
    values = np.array(numbers[: 3 * len(labels)])
    file = io.StringIO()
    writer = csv.writer(file, delimiter=separator, lineterminator=end, quoting=quoting)
    writer.writerows([["x", "label"], *zip(values.tolist(), np.repeat(labels, 3), strict=True)])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(source, "CHUNK_BYTES", chunk)
        if not quick:
            patch.setattr(Delimited, "_parse_quickly", lambda *_: None)
        found = read(file.getvalue(), window=3, channels=["x"])
    np.testing.assert_array_equal(found.windows.ravel(), values)
    assert found.labels == labels


@pytest.mark.parametrize("end", ["\n", ""])
def test_a_stray_quote_does_not_make_later_rows_count_as_the_last(read, end):
    with pytest.raises(InputError, match="line 5, column 'y'"):
        read(f'Probe 5" long\nx,y\n1.5,2\n1.5,3\n2.5,bad\n1.5,2\n0.5,1{end}', window=3)


@pytest.mark.parametrize("top", ["Date,Monday,\nx,y,z\n", "Date,Time,Class\n\nx,y,z\n"])
def test_a_preamble_with_usual_names_is_not_the_header(read, top):
    read(top + text(VALUES.tolist()), window=10)
    assert read.recording.channel_names == ["x", "y", "z"]


@pytest.mark.parametrize("name", ["Heart rate", "Heart rate (bpm)", "Channel 1"])
def test_the_name_of_an_only_column_may_have_spaces(read, name):
    assert read(f"{name}\n61\n64\n62\n", window=3).windows.tolist() == [[[61, 64, 62]]]
    assert read.recording.channel_names == [name]


def test_empty_quotes_in_an_only_column_are_a_missing_sample(read):
    found = read('level\n1.5\n""\n\n2.5\n', window=3)
    np.testing.assert_array_equal(found.windows[0, 0], [1.5, np.nan, 2.5])


def test_bare_separators_are_pointed_out_only_among_the_data(read):
    read("x,y\n1.5,2\n,\n2.5,3\n3.5,1\n4.5,1\n", window=3)
    assert "write a missing sample as NA" in read.said
    read("x,y\n1.5,2\n2.5,3\n3.5,1\n,\n,\n", window=3)
    assert "write a missing sample as NA" not in read.said


def test_tabs_are_found_when_the_last_column_starts_empty(read):
    found = read("x\tlabel\n" + "1.5\t\n" * 300 + "2.5\ta\n" * 300, window=300)
    assert found.labels == [None, "a"]


@pytest.mark.parametrize("header", [["t", 1, 2], ["time", 50, 100], ["", 0, 1]])
def test_a_header_that_is_mostly_numbers_is_no_sample(read, header):
    found = read(text([header, *([at, x, y] for at, (x, y, _) in enumerate(VALUES))]), window=60)
    np.testing.assert_array_equal(found.windows[0], VALUES.T[:2])


@pytest.mark.parametrize("indexed", [False, True])
@pytest.mark.parametrize("scale", [1, 0.25])
def test_numbered_columns_above_windows_are_no_window(read, indexed, scale):
    windows = np.random.default_rng(0).integers(-99, 99, (9, 8)) * scale
    table = [[*range(8), "y"], *([*window, at % 2] for at, window in enumerate(windows))]
    if indexed:
        table = [[index, *row] for index, row in zip(["", *range(9)], table, strict=True)]
    found = read(text(table))
    np.testing.assert_array_equal(found.windows[:, 0], windows)
    assert found.labels == list("010101010")


def test_a_long_count_above_whole_numbers_is_a_header(read):
    windows = np.random.default_rng(0).integers(-99, 99, (9, 20))
    found = read(text([range(20), *windows]), layout="windows")
    np.testing.assert_array_equal(found.windows[:, 0], windows)


@pytest.mark.parametrize(
    ("row", "comment"),
    [
        ("{}", "#restart"),
        ("{},1.5", "# stopped, then started"),
        ("{},1.5", "# saved by a spreadsheet,"),
        ("p1,{}", "# stopped, then started"),
    ],
)
def test_a_comment_may_be_as_wide_as_the_table(read, small_chunks, row, comment):
    lines = [row.format(value) for value in VALUES[:, 0]]
    header = {"{}": "x", "{},1.5": "x,y", "p1,{}": "stream,x"}[row]
    found = read("\n".join([header, *lines[:15], comment, *lines[15:], ""]), window=10)
    np.testing.assert_array_equal(found.windows[:, 0].ravel(), VALUES[:, 0])


def test_data_that_starts_like_a_comment_is_data(read):
    assert np.isnan(read("x\n1.5\n#N/A\n2.5\n", window=3).windows[0, 0, 1])
    assert np.isnan(read("x\n1.5\n#bad\n2.5\n", window=3, missing=["#BAD"]).windows[0, 0, 1])
    assert read("stream,x\n#1,1.5\n#1,NA\n#1,0.5\n", window=3).streams == ["#1"]
    for data in ("x\n1.5\n#REF!\n2.5\n0.5\n", "stream,x\n#1,1.5\n#1,ERR\n#1,0.5\n#1,2.5\n"):
        with pytest.raises(InputError, match="line 3"):
            read(data, window=3)
