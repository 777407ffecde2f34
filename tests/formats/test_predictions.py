import csv
import io
import json

import pyarrow.parquet as pq
import pytest

from sdstream.formats.predictions import (
    Prediction,
    plain_time,
    write_csv,
    write_json_lines,
    write_parquet,
)
from tests.formats.recordings import saved


def through_csv(name):
    content = saved(lambda file: write_csv([[Prediction(name, -1.5, 2, name, 0.5, 1.25)]], file))
    _, row = csv.reader(io.StringIO(content.decode(), newline=""))
    return row


@pytest.mark.parametrize("name", ["=1+1", "+A1", "-A1", "@SUM(A1)", "\ta", " =1", "-1+1", "-"])
def test_text_that_a_spreadsheet_would_run_stays_text(name):
    assert through_csv(name) == [f"'{name}", "-1.5", "2", f"'{name}", "0.5", "1.25"]


@pytest.mark.parametrize("separator", ";\t")
@pytest.mark.parametrize("formula", ["=1+1", " +A1", '"@SUM(A1)', "-A1"])
def test_a_formula_stays_text_where_a_spreadsheet_splits_at_another_separator(separator, formula):
    written = through_csv(f"p1{separator}{formula}{separator}")[0]
    assert written.split(separator) == ["p1", f"'{formula}", ""]


@pytest.mark.parametrize("name", ["-1", "-0.5", "+2e3", "01", "NA", "état", 'a,"b"\nc', "a=b"])
def test_numbers_and_other_text_are_unchanged(name):
    assert through_csv(name)[3] == name


def test_a_terminal_gets_no_control_characters():
    file = io.BytesIO()
    file.isatty = lambda: True
    write_csv([[Prediction("a\x1b[2J", 0, 1, "b", 1.0, None)]], file)
    assert b"\x1b" not in file.getvalue() and b"a\\x1b[2J" in file.getvalue()


@pytest.mark.parametrize("classes", [("=a", "b"), (-3, 4), (True, False)])
def test_json_lines_and_parquet_keep_labels_as_they_are(classes):
    batches = [[Prediction("s", None, 9, label, 0.75, 0.5)] for label in classes]
    expected = [batch[0]._asdict() for batch in batches]
    lines = saved(lambda file: write_json_lines(batches, file)).splitlines()
    table = pq.read_table(io.BytesIO(saved(lambda file: write_parquet(batches, file, classes))))
    for rows in (list(map(json.loads, lines)), table.to_pylist()):
        assert rows == expected
        assert type(rows[0]["prediction"]) is type(classes[0])


def test_times_are_written_without_noise():
    times = [1577135046.6899998, 12.0, 1e-9, float("nan")]
    assert repr(list(map(plain_time, times))) == "[1577135046.69, 12, 1e-09, None]"
