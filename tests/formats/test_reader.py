"""Limits, damage, and files that are not data at all."""

import gzip
import io
import zipfile
from contextlib import suppress

import numpy as np
import openpyxl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sdstream
from sdstream.errors import InputError
from sdstream.formats import limits
from tests.formats import recordings
from tests.formats.recordings import SAVED_FORMS, SHEET, ipc, parquet, saved, text, workbook
from tests.formats.test_whole import ONE_CHANNEL, TWO_CHANNELS, npz


def zipped(name, content):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr(name, content)
    return file.getvalue()


def far_cell():
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    return saved(book.save)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (lambda: "", "it is empty"),
        (lambda: "\ufeff \r\n", "it is empty"),
        (lambda: "time,x\n", "no rows of numbers"),
        (lambda: "Dear all,\nthe data follows.\n", "no rows of numbers"),
        (lambda: bytes(range(8)) + bytes(500), "neither text nor"),
        (lambda: '[{"x": 1}]', "one JSON array"),
        (lambda: '{"x": 1}\n{"x": }\n{"x": 1}\n', "line 2 is not a JSON object"),
        (lambda: '{"x":' * 5_000 + "\n", "line 1 is not a JSON object"),
        (lambda: b"\x89HDF\r\n", "HDF5"),
        (lambda: gzip.compress(zipped("data.csv", text())), "zip archive.* unpack it"),
        (lambda: gzip.compress(text().encode())[:-20], "gzip data is damaged or cut short"),
        (lambda: SAVED_FORMS["Parquet"]()[:-20], "Parquet file is damaged or cut short"),
        (lambda: SAVED_FORMS["Arrow file"]()[:-20], "Arrow file is damaged or cut short"),
        (lambda: SAVED_FORMS["workbook"]()[:-40], "damaged or cut short"),
        (lambda: "x\n1\n" + "1" * (limits.MAX_LINE_BYTES + 1), "longer than the limit of 16 MiB"),
        (lambda: "1," * limits.MAX_COLUMNS + "1\n", "100,017 columns, and the limit"),
        (lambda: text([["time", *range(257)], *[[1.5] * 258] * 3]), "257 channels, and the limit"),
        (lambda: text([["x", "label"], *([0.5, f"c{n}"] for n in range(257))]), "256 different"),
        (lambda: f"x,label\n0.5,{'a' * 257}\n", "longer than the limit of 256 characters"),
        (far_cell, "spans more than the limit"),
    ],
)
def test_refusals_name_the_file_and_the_cause(read, content, message):
    with pytest.raises(InputError, match=f"data: .*{message}"):
        read(content(), window=3)


@pytest.mark.parametrize(
    "pack",
    [
        lambda zeros: gzip.compress(b"0\n" * len(zeros)),
        lambda zeros: npz(x=zeros),
        lambda zeros: parquet(pa.table({"x": zeros}), use_dictionary=False, compression="zstd"),
    ],
)
def test_a_small_file_that_unpacks_to_a_huge_one_is_refused(read, pack, monkeypatch):
    monkeypatch.setattr(limits, "PACKING_ALLOWANCE", 1 << 20)
    with pytest.raises(InputError, match="unpacks to more than 1 MiB and more than 200 times"):
        read(pack(np.zeros(1 << 20)), window=1000)


def test_a_sheet_can_be_named(read):
    assert len(read(workbook(all=SHEET, some=SHEET[:21]), window=10)) == 6
    assert "reading 'all', the largest of 2 sheets; --sheet names another" in read.notes
    assert len(read(window=10, sheet="some")) == 2
    with pytest.raises(InputError, match="no sheet 'other'"):
        read(window=10, sheet="other")


def test_nested_json_objects_give_columns(read):
    read('{"accel": {"x": 1, "y": 2}, "label": true}\n' * 3, window=3)
    assert read.recording.channel_names == ["accel.x", "accel.y"]


@pytest.mark.parametrize("labels", [[3, 70], [True, False]])
def test_stored_labels_keep_their_type(read, labels):
    found = read(ipc(recordings.arrow(label=np.repeat(labels, 30))), window=30).labels
    assert [(type(label), label) for label in found] == [(type(label), label) for label in labels]


def test_the_library_logs_what_it_took_for_what(tmp_path, caplog):
    (tmp_path / "a.csv").write_text(text(), encoding="utf-8")
    found = sdstream.read(tmp_path / "a.csv", window=10, hop=25)
    assert (found.windows.shape, found.channel_names) == ((3, 3, 10), ["x", "y", "z"])
    assert "label: 'label'; channels: 'x', 'y', 'z'" in caplog.text


TEXTS = [
    *(SAVED_FORMS[form] for form in ["clean", "spaces", "day first", "all quoted", "JSON Lines"]),
    *(ONE_CHANNEL[form] for form in ["tabs", "header", "ts with timestamps", "ARFF"]),
    *(TWO_CHANNELS[form] for form in ["ts", "ARFF", "JSON Lines"]),
]


@settings(max_examples=250)
@given(
    make=st.sampled_from(TEXTS),
    edits=st.lists(
        st.tuples(
            st.integers(0, 400),
            st.integers(0, 60),
            st.text("019.,;:-e\"'\t\r\n @#?{}[]()\\\0é²", max_size=4),
        ),
        max_size=4,
    ),
    length=st.integers(0, 900),
    window=st.sampled_from([None, 3]),
)
def test_damaged_text_is_read_or_refused_but_breaks_nothing(read, make, edits, length, window):
    content = make()[:length]
    for at, removed, inserted in edits:
        content = content[:at] + inserted + content[at + removed :]
    with suppress(InputError):
        found = read(content, window=window)
        assert len(found.windows) == len(found.labels) == len(found.starts) > 0
        assert not any(np.isinf(each).any() for each in found.windows)
