import numpy as np
import pytest

from sdstream.errors import InputError
from tests.formats.recordings import COUNT, LABELS, VALUES, model, text

X, Y, Z = VALUES.T
ROWS = np.arange(COUNT)


def table(**columns):
    return text([[f'"{name}"' for name in columns], *zip(*columns.values(), strict=True)])


@pytest.mark.parametrize(
    ("name", "cells", "reason"),
    [
        ("Index", ROWS, "row numbers"),
        ("sample", ROWS + 500, "row numbers"),
        ("Unnamed: 0", ROWS, "row numbers"),
        ("Nr.", ROWS + 1, "row numbers"),
        ("packet", ROWS, "row numbers"),
        ("seconds_elapsed", ROWS / 50, "another time"),
        ("received", 1.7e12 + 20 * ROWS, "another time"),
        ("comment", ["fine"] * COUNT, "text"),
        ("spare", [""] * COUNT, "empty in the first rows"),
        ("anomaly", ROWS // 40, "named like a label"),
    ],
)
@pytest.mark.parametrize("first", [True, False])
def test_what_is_no_measurement_is_left_out_and_named(read, name, cells, reason, first):
    usual = {"Time": 1.7e9 + ROWS / 50, "x": X, "Label": LABELS}
    read(table(**({name: cells} | usual if first else usual | {name: cells})), window=10)
    assert read.recording.channel_names == ["x"]
    assert read.notes == [
        "time: 'Time' (Unix time in s); stream: none; label: 'Label'; channels: 'x'",
        f"left out: {name!r} ({reason})",
    ]


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("T", 20 + ROWS // 9 / 10),
        ("t", Y),
        ("response_time", abs(Y)),
        ("y", ROWS % 7 // 3),
        ("count", abs(Z).round()),
        ("activity", abs(X).round()),
        ("sensor", Z.round()),
        ("energy", abs(Y).cumsum()),
    ],
)
def test_a_measurement_with_a_misleading_name_is_a_channel(read, name, cells):
    read(table(x=X, **{name: cells}), window=10)
    assert read.recording.channel_names == ["x", name]


@pytest.mark.parametrize("name", ["stream", "Device ID", "SOURCE", "sensor", "id", "subject_id"])
@pytest.mark.parametrize("streams", [["a", "b"], ["07", "12"]])
def test_usual_names_of_streams(read, name, streams):
    found = read(table(t=ROWS // 2, **{name: streams * (COUNT // 2)}, x=X), window=30)
    assert found.streams == streams
    np.testing.assert_array_equal(found.windows[:, 0], [X[::2], X[1::2]])


def test_several_stream_columns_name_a_stream_together(read):
    found = read(table(subject=ROWS // 30, trial=ROWS // 15 % 2, x=X), window=15)
    assert found.streams == ["0/0", "0/1", "1/0", "1/1"]


@pytest.mark.parametrize("pumps", [["a", "b"], [1, 2]])
def test_streams_that_take_turns_under_an_unknown_name_are_asked_about(read, pumps):
    with pytest.raises(InputError, match="--stream-column pump, or --stream-column none"):
        read(table(time=ROWS // 2, pump=pumps * (COUNT // 2), x=X), window=10)
    assert len(set(read(window=10, stream_column="pump").streams)) == 2
    assert set(read(window=10, stream_column="none").streams) == {"default"}


def test_two_equally_likely_labels_are_asked_about(read):
    with pytest.raises(InputError, match="'class' or 'target'; give --label-column"):
        read(table(x=X, **{"class": LABELS}, target=ROWS // 30), window=30)
    assert read(window=30, label_column="TARGET").labels == ["0", "1"]


def test_regression_targets_are_refused(read):
    with pytest.raises(InputError, match="'target' holds regression targets"):
        read(table(x=X, target=Y), window=10)


def test_a_few_fractions_are_classes(read):
    assert read(table(x=X, label=0.25 * (ROWS // 30)), window=30).labels == ["0.0", "0.25"]


@pytest.mark.parametrize("labels", [["Idle", "idle"], ["1", "1.0"]])
def test_labels_that_look_alike_stay_apart_with_a_warning(read, labels):
    assert read(table(x=X, label=np.repeat(labels, 30)), window=30).labels == labels
    assert f"warning: the labels {labels[0]!r} and {labels[1]!r} differ only in" in read.said


def test_columns_are_chosen_by_name_or_number(read):
    content = table(**{"when": ROWS * 2, "a, mm": X, "b": Y, "c": Z, "kind": LABELS})
    found = read(
        content, window=60, channels=["4", "a", " mm"], label_column="5", time_column="when"
    )
    np.testing.assert_array_equal(found.windows[0], [Z, X])
    assert (found.labels, found.ends.tolist()) == (["01"], [118])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"label_column": "lable"}, "no column 'lable'; did you mean 'label'"),
        ({"channels": ["x", "9"]}, "--channels: there is no column '9'"),
        ({"channels": ["x"], "label_column": "x"}, "'x' is given twice"),
        ({"channels": ["label"]}, "line 22, column 'label'|line 42, column 'label'"),
        ({"window": None}, "give --window"),
        ({"window": 61}, "60 samples give no window"),
        ({"label_column": 0}, "no column '0'"),
        ({"window": 2.5}, "whole number"),
        ({"hop": 0}, "hop must be"),
        ({"layout": "rows"}, "layout is one of samples, windows"),
        ({"encoding": "zip"}, "not a known text encoding"),
    ],
)
def test_options_that_do_not_fit(read, options, message):
    with pytest.raises(InputError, match=message):
        read(table(x=X, label=LABELS), **{"window": 10} | options)


def test_a_model_finds_its_channels_in_any_order_and_brings_its_window(read):
    found = read(table(Z=Z, extra=-Z, x=X, y=Y), model(window=20, hop=40))
    np.testing.assert_array_equal(found.windows, [VALUES[:20].T, VALUES[40:].T])
    assert "left out: 'extra' (not among the channels)" in read.notes


def test_a_channel_that_the_model_misses_is_named(read):
    with pytest.raises(
        InputError, match="needs the channel 'y', but the columns are 'x', 'w', 'z'"
    ):
        read(table(x=X, w=Y, z=Z), model())
    np.testing.assert_array_equal(read(None, model(), channels="x,w,z").windows[0], VALUES[:10].T)


def test_listing_the_models_own_channels_in_another_order_does_not_swap_them(read):
    found = read(table(x=X, y=Y, z=Z), model(), channels=["z", "y", "x"])
    np.testing.assert_array_equal(found.windows[0], VALUES[:10].T)


def test_without_names_the_number_of_channels_must_fit(read):
    with pytest.raises(InputError, match="channels number 2, but the model's 3"):
        read(text(VALUES[:, :2].tolist()), model())


def test_without_names_a_spare_column_of_the_models_classes_is_the_label(read):
    found = read(text([[*row, 1 + at // 30] for at, row in enumerate(VALUES)]), model(names=None))
    assert found.labels == list("111222")


def test_a_few_channels_are_not_taken_for_a_long_models_window(read):
    with pytest.raises(InputError, match="channels number 3, but the model's 1"):
        read(text(VALUES.tolist()), model(1, None, window=50, hop=None))


def test_the_time_is_found_when_the_first_rows_are_all_of_one_instant(read):
    rows = np.arange(3_600)
    found = read(table(t=rows // 1_200, stream=rows % 1_200, x=np.sin(rows)), window=3)
    assert (found.windows.shape, found.timed) == ((1_200, 1, 3), True)


def test_an_unnamed_last_column_that_takes_turns_is_not_taken_for_the_label(read):
    with pytest.raises(InputError, match="--stream-column 3"):
        read(text([[1.7e9 + at // 2, x, "ab"[at % 2]] for at, x in enumerate(X)]), window=10)


@pytest.mark.parametrize("name", ["y", "Outcome", "ActivityName", "fault_code", "true_label"])
@pytest.mark.parametrize("labels", [["a", "b"], ["0", "1"]])
def test_more_names_of_labels(read, name, labels):
    assert read(table(**{name: np.repeat(labels, 30)}, level=X), window=30).labels == labels
    assert read.recording.channel_names == ["level"]


def test_a_vague_name_gives_way_to_a_label_and_stays_a_channel(read):
    read(table(level=X, mode=ROWS // 20, label=LABELS), window=10)
    assert read.recording.channel_names == ["level", "mode"]


def test_a_status_gives_way_to_a_likelier_label(read):
    assert read(table(x=X, status=["OK"] * COUNT, activity=ROWS // 30), window=30).labels == [
        "0",
        "1",
    ]


@pytest.mark.parametrize("name", ["", "Unnamed: 0"])
@pytest.mark.parametrize("index", [ROWS % 25, ROWS * 7 % COUNT, ROWS + ROWS // 35 * 1000])
def test_an_index_is_neither_time_nor_channel_in_any_order(read, name, index):
    found = read(table(**{name: index}, x=X, y=Y), window=10)
    assert (read.recording.channel_names, found.timed, len(found)) == (["x", "y"], False, 6)


def test_parts_of_a_date_are_no_channels(read):
    read(table(x=X, Year=[2024] * COUNT, Hour=ROWS // 40, Minute=ROWS // 3), window=10)
    assert read.recording.channel_names == ["x"]
    assert "'Hour' (part of a date)" in read.said


def test_the_id_of_anything_is_the_stream_unless_a_usual_name_is_there(read):
    assert read(table(pump_id=ROWS // 30, x=X), window=30).streams == ["0", "1"]
    assert read(table(pump_id=ROWS // 30, device=["d"] * COUNT, x=X), window=60).streams == ["d"]
    assert read.recording.channel_names == ["x"]


def test_true_and_false_can_be_asked_for_as_a_channel(read):
    found = read(table(x=X, valve=Y > 0), window=COUNT, channels="x,valve")
    np.testing.assert_array_equal(found.windows[0], [X, Y > 0])


def test_a_vaguely_named_last_column_that_takes_turns_is_not_taken_for_the_label(read):
    with pytest.raises(InputError, match="--stream-column type"):
        read(table(time=ROWS // 2, x=X, type=["accel", "gyro"] * (COUNT // 2)), window=10)
    assert read(window=30, stream_column="type").streams == ["accel", "gyro"]
