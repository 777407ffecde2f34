"""Files with a window in each row."""

import gzip
import json

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sdstream.errors import InputError
from sdstream.formats.reader import read as read_file
from tests.formats.recordings import comma, ipc, model, parquet, saved, text, workbook

CUBE = np.random.default_rng(1).normal(size=(8, 2, 6)).round(4)
FLAT = CUBE[:, 0]
LABELS = ["1", "2", "2", "1", "1", "2", "1", "2"]
ROWS = [[label, *row] for label, row in zip(LABELS, FLAT.tolist(), strict=True)]
NAMES = [f"t{at}" for at in range(6)]
FITTED = model(1, None, 6, None)


def joined(row):
    return ",".join("?" if np.isnan(value) else repr(float(value)) for value in row)


def ts(windows, labels=LABELS, header="", channel=joined):
    lines = [":".join([*map(channel, w), label]) for w, label in zip(windows, labels, strict=True)]
    return (
        f"# é\n% b\n@problemName a\n{header}@classLabel true 1 2\n@data\n" + "\n".join(lines) + "\n"
    )


def arff(windows, labels=LABELS, target="{1, '2'}"):
    attributes = "".join(f"@ATTRIBUTE 'a {at}' REAL\n" for at in range(len(windows[0][0])))
    cells = ["\\n".join(map(joined, window)) for window in windows]
    if len(windows[0]) > 1:
        attributes = f"@attribute bag relational\n{attributes}@end bag\n"
        cells = [f"'{cell}'" for cell in cells]
    rows = text(list(zip(cells, labels, strict=True)))
    return f"% a\n@relation a\n{attributes}@attribute target {target}\n\n@data\n{rows}"


def npz(**arrays):
    return saved(lambda file: np.savez_compressed(file, **arrays))


def npy(array):
    return saved(lambda file: np.save(file, array))


def stamped(row):
    return ",".join(f"(2024-01-01 00:00:0{at},{value})" for at, value in enumerate(row))


ONE_CHANNEL = {
    "tabs": lambda: text(ROWS, "\t"),
    "commas": lambda: text(ROWS),
    "padded floats": lambda: text([[f"{float(c):16.7e}" for c in row] for row in ROWS], ""),
    "decimal commas": lambda: text([list(map(comma, row)) for row in ROWS], ";"),
    "NaN padding": lambda: text([[*row, "NaN", "NaN"] for row in ROWS], "\t"),
    "trailing separators": lambda: text(ROWS, end=",\r\n").encode("utf-16"),
    "title": lambda: "Gestures\n\n" + text(ROWS),
    "cut short": lambda: text(ROWS) + "1,0.5,0.25,0.5",
    "label last": lambda: text([[*row[1:], row[0]] for row in ROWS]),
    "header": lambda: text([["label", *NAMES], *ROWS]),
    "numbered header": lambda: text([["class", *range(6)], *ROWS]),
    "gzip": lambda: gzip.compress(text(ROWS, "\t").encode()),
    "workbook": lambda: workbook(data=ROWS),
    "ts": lambda: ts(FLAT[:, None]),
    "ts with timestamps": lambda: ts(FLAT[:, None], header="@timeStamps true\n", channel=stamped),
    "ts cut short": lambda: ts(FLAT[:, None]) + "0.5,0.25,0.",
    "ARFF": lambda: arff(FLAT[:, None]),
    "ARFF cut short": lambda: arff(FLAT[:, None]) + "0.5,0.25",
    "npy": lambda: npy(np.array(ROWS, float)),
    "npz": lambda: npz(X=FLAT.astype(">f8"), y=np.array(LABELS)),
    "Parquet lists": lambda: parquet(pa.table({"values": FLAT.tolist(), "label": LABELS})),
    "Parquet columns": lambda: parquet(pa.table([LABELS, *FLAT.T], names=["label", *NAMES])),
}
TWO_CHANNELS = {
    "ts": lambda: ts(CUBE, header="@dimensions 2\n@equalLength true\n@seriesLength 6\n"),
    "ARFF": lambda: arff(CUBE),
    "npz": lambda: npz(windows=CUBE, labels=np.array(LABELS, int)),
    "Parquet": lambda: parquet(pa.table({"values": CUBE.tolist(), "label": LABELS})),
    "Arrow": lambda: ipc(pa.table({"values": CUBE.tolist(), "label": LABELS})),
    "JSON Lines": lambda: "\n".join(
        json.dumps({"values": w, "label": y}) for w, y in zip(CUBE.tolist(), LABELS, strict=True)
    ),
}


@pytest.mark.parametrize("fitted", [None, FITTED])
@pytest.mark.parametrize("form", ONE_CHANNEL)
def test_one_channel(read, form, fitted):
    found = read(ONE_CHANNEL[form](), fitted)
    np.testing.assert_array_equal(found.windows, FLAT[:, None])
    assert list(map(str, found.labels)) == LABELS
    assert found.starts.tolist() == list(range(0, 48, 6))


@pytest.mark.parametrize("form", TWO_CHANNELS)
def test_two_channels(read, form):
    found = read(TWO_CHANNELS[form]())
    np.testing.assert_array_equal(found.windows, CUBE)
    assert list(map(str, found.labels)) == LABELS
    np.testing.assert_array_equal(read(channels=["2"]).windows, CUBE[:, 1:])
    with pytest.raises(InputError, match="channels number 2, but the model's 1"):
        read(None, FITTED)


@given(
    lengths=st.lists(st.integers(4, 9), min_size=8, max_size=8),
    form=st.sampled_from(["ts", "ARFF", "padded", "ragged"]),
    seed=st.integers(0, 2**32),
)
def test_unequal_lengths_and_missing_values_come_back(read, lengths, form, seed):
    rng = np.random.default_rng(seed)
    windows = [rng.normal(size=(1, length)) * 10.0 ** rng.integers(-9, 9) for length in lengths]
    for window in windows:
        window[0, rng.integers(3)] = np.nan
    full = [np.pad(w, [(0, 0), (0, 9 - w.size)], constant_values=np.nan) for w in windows]
    rows = zip(LABELS, full if form == "padded" else windows, strict=True)
    table = text([[label, joined(window[0])] for label, window in rows])
    found = read({"ts": ts(windows), "ARFF": arff(full)}.get(form, table))
    assert found.labels == LABELS
    for window, expected in zip(found.windows, windows, strict=True):
        np.testing.assert_array_equal(window, expected)


@pytest.mark.parametrize("values", [FLAT, (FLAT > 0) + 1])
@pytest.mark.parametrize("save", [lambda values: text(values.tolist()), npy])
def test_the_models_length_says_that_rows_have_no_label(read, values, save):
    found = read(save(values), FITTED)
    np.testing.assert_array_equal(found.windows[:, 0], values)
    assert not read.recording.labelled


def test_a_first_column_that_a_model_cannot_place_is_asked_about(read):
    with pytest.raises(InputError, match="--label-column 1 or --label-column none"):
        read(text((FLAT * 50).round().tolist()), model(1, None, None, None))


def test_labels_are_kept_as_written(read):
    labels = ["01", "NA", "état", "-1"] * 2
    assert read(text([[y, *row] for y, row in zip(labels, FLAT, strict=True)])).labels == labels


def test_rows_without_a_header_are_samples_when_a_window_is_given(read):
    assert read(text(FLAT.tolist()), window=4).windows.shape == (2, 6, 4)
    assert read(npy(FLAT), window=4).windows.shape == (2, 6, 4)
    assert read(npz(x=FLAT, y=np.repeat([5, 7], 4)), window=4).labels == [5, 7]
    assert read(npy(FLAT[0]), window=3).windows.shape == (2, 1, 3)


def test_unusable_windows_are_left_out_by_line(read):
    found = read(text([*ROWS[:2], [1, "?", "?", "?", "?", 1, 2], *ROWS[2:], [1, 1, 2, *"????"]]))
    assert found.labels == LABELS
    assert "missing: line 3, line 10" in read.said


def test_arrays_with_unusual_names_are_asked_about(read):
    with pytest.raises(InputError, match=r"'X_train' .* --channels.* --label-column"):
        read(npz(X_train=CUBE, y_train=np.arange(8), X_test=CUBE[:2], y_test=np.arange(2)))
    assert read(channels=["X_test"], label_column="y_test").labels == [0, 1]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (lambda: ts(CUBE, header="@targetLabel true\n"), "regression targets"),
        (lambda: arff(FLAT[:, None], target="numeric"), "regression targets"),
        (lambda: arff(CUBE, target="numeric"), "regression targets"),
        (lambda: text(FLAT.tolist()), "regression targets"),
        (lambda: npz(X=CUBE, y=FLAT[:, 0]), "regression targets"),
        (lambda: parquet(pa.table({"values": FLAT.tolist(), "label": FLAT[:, 0]})), "regression"),
        (lambda: ts(CUBE, ["3", *LABELS[1:]]), "line 6: the label '3' is not among"),
        (lambda: ts([CUBE[0], *CUBE[1:, :1]]), "line 7 has 1 channels, but the first window has 2"),
        (lambda: ts(CUBE, header="@equalLength true\n@seriesLength 7\n"), "@seriesLength is 7"),
        (lambda: ts(CUBE).replace("0.3456", "x"), "line 6, value 1: 'x' is not a number"),
        (lambda: arff(CUBE) + "{0 1}\n", "sparse ARFF"),
        (lambda: npy(np.array([[1], "a"], object)), "pickled objects"),
        (lambda: npz(X=CUBE, y=np.array(LABELS, object)), "pickled objects"),
        (lambda: npz(X=CUBE, y=np.arange(3)), "8 rows need as many labels"),
        (lambda: npy(CUBE * np.inf), "window 1: infinity"),
        (lambda: npy(CUBE[None]), r"not float64 as \(1, 8, 2, 6\)"),
    ],
)
def test_refusals(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content())


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("formats/arff/GunPoint_TRAIN.arff", "formats/ucr/GunPoint_TRAIN.txt"),
        ("formats/ucr/GunPoint_TRAIN.txt", "ucr/GunPoint/GunPoint_TRAIN.tsv.gz"),
        ("formats/arff/Chinatown_TRAIN.arff", "formats/ts/Chinatown_TRAIN.ts"),
        ("formats/arff/ERing_TRAIN.arff", "ts/ERing/ERing_TRAIN.ts"),
    ],
)
def test_a_public_set_is_the_same_in_two_formats(data_folder, one, other):
    first, second = read_file(data_folder / one), read_file(data_folder / other)
    np.testing.assert_array_equal(first.windows, second.windows)
    assert first.labels == second.labels


def test_an_array_with_channels_last_is_asked_about(read):
    with pytest.raises(InputError, match=r"transpose\(0, 2, 1\).*--layout windows"):
        read(npy(np.ones((4, 20, 3))))
    assert read(layout="windows").windows.shape == (4, 20, 3)
    assert read(None, model(20, None, 3, None)).windows.shape == (4, 20, 3)


def test_arrays_of_one_length_are_the_columns_of_a_table(read):
    x, y, z = (10 * FLAT.T[:3]).round()
    found = read(npz(x=x, y=y, z=z, rate=50), window=8)
    np.testing.assert_array_equal(found.windows, [[x, y, z]])
    assert read.recording.channel_names == ["x", "y", "z"]


def test_spaces_in_a_sheet_never_separate(read):
    found = read(workbook(data=[["x", "label"], *[[7, "fault 12 of 3456"]] * 3]), window=3)
    assert (found.windows.tolist(), found.labels) == ([[[7, 7, 7]]], ["fault 12 of 3456"])


@pytest.mark.parametrize("end", ["\n", ",\n"])
@pytest.mark.parametrize("names", ["12", "ab"])
def test_an_empty_last_label_is_none(read, names, end):
    labels = [*names * 3, None, names[0]]
    found = read(text([[*row, y or ""] for row, y in zip(FLAT, labels, strict=True)], end=end))
    assert found.labels == labels
    np.testing.assert_array_equal(found.windows, FLAT[:, None])


@pytest.mark.parametrize("padding", [[], [""]])
@pytest.mark.parametrize("names", ["12", "ab"])
def test_a_last_label_follows_a_shorter_window(read, names, padding):
    rows = [[*row, names[0]] for row in FLAT[:6]]
    rows[2:2] = [[*row[:5], names[1], *padding] for row in FLAT[6:]]
    assert read(text(rows), label_column="7").labels == [row[-1] or row[-2] for row in rows]


@pytest.mark.parametrize("mark", ["#", "%", "//", "```"])
@pytest.mark.parametrize("form", ["ts", "ARFF", "JSON Lines"])
def test_a_comment_may_stand_above_any_text(read, form, mark):
    np.testing.assert_array_equal(read(f"{mark} a\n" + TWO_CHANNELS[form]()).windows, CUBE)
