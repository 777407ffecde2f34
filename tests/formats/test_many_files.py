"""Folders, zip archives, patterns and lists of files."""

import gzip
import shutil
import zipfile
from collections import Counter
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest

import sdstream
from sdstream.errors import InputError
from tests.formats.recordings import ipc, parquet, saved, text, workbook


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def save(*names, content=None, rows=25):
    """The channel `a` of each file holds the length of its path."""
    for name in names:
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        table = [["a", "b"], *([len(name) + 0.5, at % 7 / 4] for at in range(rows))]
        Path(name).write_text(content or text(table))


def pairs(found):
    return Counter(zip(found.streams, found.labels, strict=True))


@pytest.mark.parametrize("path", ["data", "data/", "data.zip", "data/*/*.csv", "data.zip/data"])
def test_the_folder_is_the_label_and_the_file_the_stream(read, path):
    save("data/ok/r10.csv", "data/ok/r2.csv", "data/worn/w.csv")
    save("data/README.txt", "data/.DS_Store", "data/__MACOSX/ok/r2.csv", content="no data")
    shutil.make_archive("data", "zip", ".", "data")
    found = read(path=path, window=10)
    assert list(pairs(found).items()) == [(("r2", "ok"), 2), (("r10", "ok"), 2), (("w", "worn"), 2)]
    assert found.starts.tolist() == [0, 10] * 3
    assert found.windows[::2, 0, 0].tolist() == [14.5, 15.5, 15.5]
    assert read.said.count("channels: 'a', 'b'") == 1


def test_a_list_is_read_in_its_order_and_each_file_once():
    save("b.csv", "a.csv")
    Path("c.csv.gz").write_bytes(gzip.compress(Path("a.csv").read_bytes()))
    found = sdstream.read(["b.csv", Path("c.csv.gz"), "a.csv", "./b.csv"], window=20)
    assert (found.streams, found.labels) == (["b", "c", "a"], [None] * 3)


def test_files_of_one_name_stay_apart_and_train_and_test_are_no_classes(read):
    save(*(f"d/{part}/{label}/1.csv" for part in ("train", "test") for label in "xy"))
    found = read(path="d", window=20)
    assert found.streams == ["test/x/1", "test/y/1", "train/x/1", "train/y/1"]
    assert found.labels == [*"xyxy"]
    assert read(path="d", window=20, label_column="none").labels == [None] * 4


def test_a_pattern_gives_labels_and_streams(read):
    save("d/ok/p1_a.csv", "d/ok/p1_b.csv", "d/worn/p_2_a.csv", "d/0/p1_a.csv", "d/ok/p1_a.txt")
    found = read(path="d/{label}/{stream}_*.csv", window=20, unlabelled="0")
    assert pairs(found) == {("p1", "ok"): 2, ("p_2", "worn"): 1, ("p1", None): 1}
    assert set(read(path="d/**/*_{label}.csv", window=20).labels) == {"a", "b"}


def test_where_several_folders_could_be_the_label_the_error_gives_patterns_that_work(read):
    save("d/worn/10g/a.csv", "d/worn/20g/b.csv", "d/ok/c.csv")
    with pytest.raises(InputError, match=r"'d/\{label\}' or 'd/\*/\{label\}'"):
        read(path="d", window=20)
    assert read(path="d/{label}", window=20).labels == ["ok", "worn", "worn"]
    assert read(path="d/*/{label}/*", window=20).labels == ["10g", "20g"]


def test_labels_and_streams_in_the_files_come_before_those_of_the_paths(read):
    own = text([["stream", "x", "label"], *(["p", at / 4 % 3, "own"] for at in range(10))])
    save("d/2023/a.csv", "d/2024/b.csv", content=own)
    assert pairs(read(path="d", window=10)) == {("p", "own"): 2}
    found = read(path="d/{label}/{stream}.csv", window=10)
    assert pairs(found) == {("a/p", "2023"): 1, ("b/p", "2024"): 1}


def test_a_column_with_a_vague_name_does_not_displace_the_folders(read):
    save("d/ok/a.csv", "d/worn/b.csv", content="x,status\n" + "0.5,Good\n" * 3)
    with pytest.raises(InputError, match="could be the folder or the column 'status'"):
        read(path="d", window=3)
    assert read(path="d/{label}", window=3).labels == ["ok", "worn"]
    assert read(path="d", window=3, label_column="status").labels == ["Good"] * 2


def test_later_files_are_read_as_the_first_was(read):
    save("d/1.csv", content="a,b\n" + "1.5,2.5\n" * 3)
    save("d/2.csv", content="extra;b;a\n" + "9,5;2,5;1,5\n" * 3)
    assert read(path="d", window=3).windows[:, :, 0].tolist() == [[1.5, 2.5]] * 2
    save("d/3.csv", content="a,c\n" + "1.5,2.5\n" * 3)
    with pytest.raises(InputError, match=r"d/3\.csv: d/1\.csv needs the channel 'b'"):
        read(path="d", window=3)


def test_files_of_whole_windows_keep_their_labels_and_must_agree_in_channels(read):
    save("d/a.tsv", content="1\t.5\t.6\t.7\t.8\n2\t.5\t.6\t.7\t.9\n")
    save("d/b.tsv", content="3\t.5\t.6\t.7\t.8\n4\t.5\t.6\t.7\t.9\n")
    assert read(path="d").labels == [*"1234"]
    np.savez("d/c.npz", X=np.ones((2, 2, 4)), y=[1, 2])
    with pytest.raises(InputError, match=r"c\.npz: the file's channels number 2"):
        read(path="d")


def test_files_without_a_window_are_left_out_and_named(read):
    save("d/a.csv", rows=4)
    save("d/b.csv")
    save("d/c.csv", content="a,b\n")
    Path("d/d.csv").touch()
    assert read(path="d", window=20).streams == ["b"]
    assert "give no window: 3, such as d/a.csv: its 4 samples" in read.said


def test_a_pattern_enters_no_folder_that_it_cannot_match(read):
    save("a.csv", "other/b.csv")
    Path("other/damaged.zip").write_bytes(b"PK\x03\x04")
    Path("loop").symlink_to(".")
    assert read(path="*.csv", window=20).streams == ["a"]
    with pytest.raises(InputError, match=r"damaged\.zip: the zip archive is damaged"):
        read(path=".", window=20)


def test_names_in_an_archive_are_never_paths_to_write_to(read, tmp_path):
    save("a.csv")
    with zipfile.ZipFile("odd.zip", "w") as archive:
        for name in ("../up/a.csv", "/root/b.csv", "win\\c.csv"):
            archive.writestr(name, Path("a.csv").read_text())
    assert len(read(path="odd.zip", window=20, label_column="none")) == 3
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.csv", "odd.zip"]


def test_an_archive_that_unpacks_to_too_much_is_refused(read):
    with zipfile.ZipFile("big.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.csv", b"1\n" * (33 << 20))
    with pytest.raises(InputError, match=r"big\.zip: it unpacks to more than"):
        read(path="big.zip", window=10)


@pytest.mark.parametrize(
    ("path", "options", "message"),
    [
        ("empty", {}, "no data file in empty"),
        ("d/*.wav", {}, r"no file matches d/\*\.wav; d has x"),
        ("d/{class}/*", {}, r"but not \{class\}"),
        ("d/{label}", {"label_column": "a"}, "--label-column does not apply"),
        (["d/{label}", "e.csv"], {}, "every path needs it"),
        (["e.csv", "-"], {}, "standard input cannot be read together"),
        ([""], {}, "a path is empty"),
    ],
)
def test_refusals_name_the_cause(read, path, options, message):
    save("d/x/a.csv", "e.csv")
    Path("empty").mkdir()
    with pytest.raises(InputError, match=message):
        read(path=path, window=10, **options)


@pytest.mark.parametrize("more", ["", ', "label": null'])
def test_folders_label_json_windows_that_have_no_labels(read, more):
    line = f'{{"values": [1, 2, 3]{more}}}\n'
    save("d/ok/a.jsonl", "d/worn/b.jsonl", content=line)
    assert read(path="d").labels == ["ok", "worn"]
    save("d/ok/a.jsonl", content=line * 2000 + '{"values": [1, 2, 3], "label": 0}\n')
    assert read(path="d").labels[-3:] == [None, "0", None]


NO_ROWS = pa.table({"a": pa.array([], pa.float64())})
EMPTY = {
    "parquet": lambda: parquet(NO_ROWS),
    "arrow": lambda: ipc(NO_ROWS),
    "xlsx": lambda: workbook(data=[]),
    "ts": lambda: b"@problemName a\n@data\n",
    "arff": lambda: (
        b"@relation a\n@attribute a real\n@attribute b real\n@attribute c real\n@data\n"
    ),
    "jsonl": lambda: b'{"a": {}}\n',
    "npy": lambda: saved(lambda file: np.save(file, np.empty((0, 2)))),
    "table.npy": lambda: saved(lambda file: np.save(file, np.empty(0, [("a", "f8")]))),
}


@pytest.mark.parametrize("form", EMPTY)
def test_an_empty_file_of_any_format_is_left_out(read, form):
    save("d/b.csv")
    for name in "ac":
        Path(f"d/{name}.{form}").write_bytes(EMPTY[form]())
    assert read(path="d", window=20).streams == ["b"]
    assert "give no window: 2" in read.said
