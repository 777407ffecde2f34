"""Simulated exports of loggers and instruments, the flags that describe them, and their memory."""

import re
import shlex
import zipfile

import numpy as np
import pytest

from sdstream.errors import InputError
from sdstream.formats.columns.profile import ColumnProfile
from tests.formats.recordings import SAVED_FORMS, saved, text

PAIRS = np.random.default_rng(0).normal(20, 3, (40, 2)).round(2).tolist()
WINDOWS = np.reshape(PAIRS, (4, 10, 2)).transpose(0, 2, 1).tolist()
ARFF = "@relation r\n@attribute a real\n@attribute b real\n@attribute eye {0,1}\n@data\n"
SETTINGS = {0: ["Length", 40], 1: ["Step", 1e-3], 3: ["Source", "CH1"], 4: ["Gain", 1]}
TS = "@problemName p\n@classLabel true a\n@data\n1,2,3,4:a\n"


def lines(form, top=""):
    """`form` has the row's number as {0}, and its values as {1} and {2}."""
    return top + "".join(form.format(at, *pair) + "\n" for at, pair in enumerate(PAIRS))


def uptime(first, end=""):
    return text(
        [[7, "A", first + 50_000_000 * at, a, f"{b}{end}"] for at, (a, b) in enumerate(PAIRS)]
    )


EXPORTS = {
    "settings with numbers above the header": lines(
        "{0}e-3\t{1}\t{2}",
        "Axis\tTime\tTime\t\nOffset\t0.0\t0.0\t\nStep\t0.001\t0.001\t\n***\t\t\t\nX\ta\tb\tNote\n",
    ),
    "such settings above a first column that is empty": lines(
        "\t{1}\t{2}",
        "Axis\tTime\tTime\t\nOffset\t0.0\t0.0\t\nStep\t0.001\t0.001\t\n***\t\t\t\nX\ta\tb\tNote\n",
    ),
    "settings beside the header": lines("{0},{1},{2},", "X,a,b,Start,Step,\nNo,V,V,-1e-3,1e-5,\n"),
    "a last column that most rows leave out": lines("{1},{2}", "a,b,remark\n").replace(
        f"{PAIRS[7][1]}\n", f"{PAIRS[7][1]},oiled\n"
    ),
    "units in the cells": lines("10:00:{0:02},{1} °C,{2}%", "time,a,b\n"),
    "rows that end in a semicolon": uptime(90_000_000_000_000, ";"),
    "a clock that counts from the start": uptime(90_000_000_000_000),
    "such a clock that looks like Unix time": uptime(1_800_000_000_000_000),
    "such a clock that looks like a date's digits": uptime(19_615_566_452_673),
    "such a clock that starts at a date's digits": uptime(20_240_101_120_000),
    "ARFF": lines("{1},{2},1", ARFF),
}


@pytest.mark.parametrize("name", EXPORTS)
def test_exports_give_their_channels(read, name):
    assert read(EXPORTS[name], window=10).windows.tolist() == WINDOWS


@pytest.mark.parametrize(
    ("content", "options", "names"),
    [
        (lines("{1},{2}", "1,2\n3,4\na,b\n"), {"header": 3}, ["a", "b"]),
        (lines("{1},{2}", "1,2\n3,4\na,b\n"), {"skip": 2}, ["a", "b"]),
        (lines("{1},{2}", "a,b\nV,V\n"), {"header": 1}, ["a", "b"]),
        (lines("{1},{2}", "a,b\n0,0\n0,0\n"), {"header": 1, "skip": 3}, ["a", "b"]),
        (lines("{1},{2}", "50,100\n"), {"header": 1}, ["50", "100"]),
        (lines("{1},{2}", "a,b\n"), {"header": "none", "skip": 1}, None),
    ],
)
def test_header_and_skip_are_obeyed_and_remembered(read, small_chunks, content, options, names):
    assert read(content, window=10, **options).windows.tolist() == WINDOWS
    assert read.recording.channel_names == names
    assert read(model=read.as_model()).windows.tolist() == WINDOWS


@pytest.mark.parametrize(
    ("cell", "missing"),
    [("unavailable", None), ("unknown", None), ("ERR", "err"), ("-999.0", "-999"), ("INF", "inf")],
)
def test_words_and_numbers_for_a_missing_value(read, small_chunks, cell, missing):
    content = lines("{1},{2}", "a,b\n").replace(f"\n{PAIRS[25][0]},", f"\n{cell},", 1)
    found = read(content, window=10, missing=missing)
    assert np.argwhere(np.isnan(found.windows)).tolist() == [[2, 0, 5]]
    assert np.isnan(read(model=read.as_model()).windows).sum() == 1


@pytest.mark.parametrize(
    "content",
    [
        lines("{1},{2}", "a,b\n").replace(f"\n{PAIRS[5][0]},", '\n"INF",', 1),
        lines("{1},{2}", "a,b\n").replace(f"\n{PAIRS[5][0]},", "\nno data,", 1),
        lines("{1},{2}", "a,b,c\n").replace(",", " "),
        text(
            [[*SETTINGS.get(at, ["", ""]), "", at / 1000, *pair] for at, pair in enumerate(PAIRS)]
        ),
    ],
)
def test_the_flags_that_an_error_suggests_work(read, content):
    with pytest.raises(InputError, match=r"line \d") as refusal:
        read(content, window=10)
    advice = re.findall(r"(?:--[\w-]+[ =](?:'.*?'|[\w,]+) ?)+", str(refusal.value))[-1]
    words = shlex.split(advice.replace("=", " "))
    flags = {k[2:].replace("-", "_"): v for k, v in zip(words[::2], words[1::2], strict=True)}
    assert read(window=10, **flags).windows[1:].tolist() == WINDOWS[1:]


def test_a_unit_that_changes_is_refused(read):
    content = lines("{1} kW,{2}", "a,b\n").replace(f"{PAIRS[5][0]} kW", "980 W", 1)
    with pytest.raises(InputError, match="line 7, column 'a': '980 W' is not in 'kW'"):
        read(content, window=10)


def test_the_only_column_of_numbers_is_the_channel(read):
    rows = [["sensor.rh", 50 + at % 3, f"2024-03-21 10:00:{at:02}"] for at in range(20)]
    found = read(text([["entity_id", "state", "last_changed"], *rows]), window=10)
    assert (read.recording.channel_names, found.labels) == (["state"], [None] * 2)


@pytest.mark.parametrize("names", [["Import T1 kWh", "Import T2 kWh"], ["import_t1", "Oil T"]])
@pytest.mark.parametrize("top", ["time", "t_rel"])
def test_rising_totals_with_a_t_in_their_names_are_channels(read, top, names):
    totals = np.cumsum(PAIRS, axis=0).round(2)
    rows = [[at / 2, *pair] for at, pair in enumerate(totals.tolist())]
    found = read(text([[top, *names], *rows]), window=10)
    assert (read.recording.channel_names, read.recording.rate) == (names, 2)
    assert found.windows[-1, :, -1].tolist() == totals[-1].tolist()


def test_an_empty_channel_is_named(read):
    read(lines("{1},{2}", "a,b\n"), window=10)
    read(lines(",{2}", "a,b\n"), read.as_model())
    assert "the channel 'a' is empty" in read.said


@pytest.mark.parametrize(
    ("content", "options"),
    [
        *((TS, {name: "1"}) for name in ("time_column", "stream_column", "label_column")),
        *((TS, {name: 3}) for name in ("window", "hop")),
        (TS, {"layout": "samples"}),
        (TS, {"decimal": "comma"}),
        (TS, {"channel_column": "1"}),
        (TS, {"header": 1}),
        (TS, {"skip": 1}),
        (SAVED_FORMS["JSON Lines"](), {"window": 10, "skip": 1}),
        *((SAVED_FORMS["Parquet"](), {"window": 10, name: 1}) for name in ("header", "skip")),
        (SAVED_FORMS["Parquet"](), {"window": 10, "encoding": "gbk"}),
        (SAVED_FORMS["workbook"](), {"window": 10, "encoding": "gbk"}),
        (text(), {"layout": "windows", "channel_column": "label"}),
        (text(), {"window": 10, "sheet": "a"}),
        (lines("{1},{2}", "a,b\n"), {"window": 10, "date_order": "dmy"}),
        (saved(lambda file: np.save(file, WINDOWS)), {"time_column": "1"}),
        (saved(lambda file: np.save(file, WINDOWS)), {"skip": 1}),
    ],
    ids=lambda value: ",".join(value) if isinstance(value, dict) else "",
)
def test_a_flag_that_cannot_be_obeyed_is_refused(read, content, options):
    with pytest.raises(InputError, match=f"--{[*options][-1].replace('_', '-')}.* does not apply"):
        read(content, **options)


def test_a_model_remembers_roles_and_a_flag_overrides_them(read):
    content = lines("{0},north,{1},{2},3", "k,hall,a,b,grade\n")
    flags = {"time_column": "k:ms", "stream_column": "hall", "label_column": "grade"}
    read(content, window=10, **flags)
    model = read.as_model()
    found = read(lines("3,{2},{1},south,{0}", "grade,b,a,hall,k\n"), model)
    assert (found.windows.tolist(), found.labels) == (WINDOWS, ["3"] * 4)
    assert (found.streams, read.recording.rate) == (["south"] * 4, 1000)
    assert read(model=model, stream_column="none").streams == ["default"] * 4
    assert read(lines("{1},{2}", "a,b\n"), model).windows.tolist() == WINDOWS


def test_a_model_remembers_roles_by_number_also_where_the_label_is_gone(read):
    read(lines("3 {1} 9.5 {2}"), window=10, label_column="1", channels="2,4")
    model = read.as_model()
    assert read(model=model).labels == ["3"] * 4
    assert read(lines("{1} 9.5 {2}"), model).windows.tolist() == WINDOWS


def test_a_model_settles_what_a_second_file_leaves_open(read):
    content = lines('01/02/2024 10:00:{0:02},"1,{0:03}",Ёж', "time,x,label\n").encode("cp1251")
    expected = read(content, window=10, date_order="dmy", decimal="comma", encoding="cp1251")
    found = read(model=read.as_model())
    assert (found.starts.tolist(), found.labels) == (expected.starts.tolist(), ["Ёж"] * 4)
    assert found.windows.tolist() == expected.windows.tolist()


def test_columns_of_a_window_that_were_sorted_as_text_are_put_in_order(read):
    names = sorted(f"t{at}" for at in range(12))
    rows = [[label, *(int(name[1:]) + 0.5 for name in names)] for label in "abab"]
    found = read(text([["label", *names], *rows]))
    assert found.windows[0, 0].tolist() == [at + 0.5 for at in range(12)]


@pytest.mark.parametrize("content", ['{"payload": {"values": [[1, 2], [3, 4]]}}', '{\n"a": 1\n}'])
def test_one_json_document_is_called_so(read, content):
    with pytest.raises(InputError, match="one JSON document"):
        read(content, window=3)


def test_one_long_text_in_many_cells_of_a_workbook_is_refused(read):
    def write(file):
        cells = '<row><c t="s"><v>0</v></c></row>' * 3_000
        with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as book:
            book.writestr("xl/workbook.xml", "<workbook/>")
            book.writestr("xl/worksheets/sheet1.xml", f"<sheetData>{cells}</sheetData>")
            book.writestr("xl/sharedStrings.xml", f"<sst><si><t>{'a' * 30_000}</t></si></sst>")

    with pytest.raises(InputError, match="many cells repeat a long text"):
        read(saved(write), window=3)


@pytest.mark.parametrize(
    ("first", "cell", "message"),
    [("time", "12:00:0{}", "5,000 channels, and the limit"), ("c", "{}.5", "--window 10 does not")],
)
def test_a_very_wide_table_is_refused_by_its_first_columns(read, monkeypatch, first, cell, message):
    seen, kind = set(), ColumnProfile.kind.func
    monkeypatch.setattr(ColumnProfile.kind, "func", lambda c: seen.add(c.index) or kind(c))
    header = [first + "0" * (first == "c"), *(f"c{at}" for at in range(1, 5_001))]
    with pytest.raises(InputError, match=message):
        read(text([header, *([cell.format(at), *[0.5] * 5_000] for at in range(3))]), window=10)
    assert 0 < len(seen) < 1_000
