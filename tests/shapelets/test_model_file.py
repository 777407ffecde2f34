import hashlib
import json
import re
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sdstream
from sdstream import InputError, ModelFileError, limits
from sdstream.shapelets.model import from_bytes
from sdstream.shapelets.model_file import container, head_to_bytes, to_bytes, with_head_bytes
from tests.planted import METHODS, planted

X, Y, _ = planted(12, channels=2, length=40)
SMALL = {**METHODS, "multiscale": {"size": 32}}
NUMBERS = st.sampled_from([0, -1, 1, 2, 7, 10**5, 2**31, 2**62, -(2**62)])
FLOATS = NUMBERS.map(float) | st.sampled_from([0.5, 1e-40, 3e38, np.inf, np.nan])
JSON = NUMBERS | st.sampled_from(
    [None, True, 0.5, 1e308, 1e-320, "", "AAAA", "linear", [], [1], {}]
)


@pytest.fixture(scope="module", params=SMALL)
def model(request):
    fitted = sdstream.fit(X, Y, channel_names=["x", "y"], hop=7, **SMALL[request.param])
    return replace(fitted, version=3, revision=41)


@pytest.fixture(scope="module")
def data(model):
    return to_bytes(model)


def checksummed(data):
    """The same bytes under a checksum that matches them, as docs/model-file.md defines it."""
    blank = re.sub(rb"sha256 [0-9a-f]{64}", b"sha256 " + b"0" * 64, data)
    digest = hashlib.sha256(blank).hexdigest().encode()
    return blank.replace(b"sha256 " + b"0" * 64, b"sha256 " + digest)


def written(table, **options):
    sink = pa.BufferOutputStream()
    with pa.ipc.new_file(sink, table.schema, options=pa.ipc.IpcWriteOptions(**options)) as writer:
        writer.write(table)
    return sink.getvalue().to_pybytes()


def assert_refused_or_harmless(data):
    try:
        model = from_bytes(data)
    except ModelFileError:
        return
    windows = np.resize(X, (2, model.channels, 40))
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(model.predict_proba(windows).sum(axis=1), 1)
        assert model.explain(windows[0], top=len(model.shapelets)).label in model.classes
        assert model.detector is None or np.isfinite(model.anomaly(windows)).all()


def test_a_saved_model_is_the_same_model(model, data, tmp_path):
    model.save(tmp_path / "model.arrow")
    loaded = sdstream.load(str(tmp_path / "model.arrow"))
    np.testing.assert_array_equal(loaded.predict_proba(X), model.predict_proba(X))
    np.testing.assert_array_equal(loaded.anomaly(X), model.anomaly(X))
    assert loaded.explain(X[1]) == model.explain(X[1])
    assert list(loaded.shapelets) == list(model.shapelets)
    assert (loaded.window, loaded.hop, loaded.version, loaded.revision) == (40, 7, 3, 41)
    assert (loaded.counts, loaded.settings) == (model.counts, model.settings)
    assert to_bytes(loaded) == data == checksummed(data)


def test_plain_arrow_reads_a_row_per_shapelet(model, data):
    rows = pa.ipc.open_file(data).read_all().to_pylist()
    assert [(row["values"], row["channel"], row["window"], row["label"]) for row in rows] == [
        (s.values, s.channel, s.source.window, str(s.source.label)) for s in model.shapelets
    ]


def test_a_label_cannot_pass_for_the_header():
    header = f"sdstream model\tformat 1\tsha256 {'0' * 64}"
    model = sdstream.fit(X, [header, header.replace("1", "9")] * 6, size=16)
    assert from_bytes(to_bytes(model)).classes == model.classes


def test_a_model_that_cannot_be_saved_leaves_the_old_file(model, tmp_path, monkeypatch):
    path = tmp_path / "model.arrow"
    path.write_text("old")
    with pytest.raises(InputError, match="not valid text"):
        replace(model, classes=("\ud800", "b")).save(path)
    monkeypatch.setattr(limits, "MAX_MODEL_BYTES", 100)
    with pytest.raises(InputError, match="fit a smaller one"):
        model.save(path)
    assert path.read_text() == "old"


def test_every_truncation_is_refused(data):
    for length in range(0, len(data), 13):
        with pytest.raises(ModelFileError, match="truncated"):
            from_bytes(data[:length])


def test_a_flipped_bit_anywhere_is_refused(data):
    for at in range(0, len(data), 3):
        with pytest.raises(ModelFileError):
            from_bytes(data[:at] + bytes([data[at] ^ 1 << at % 8]) + data[at + 1 :])


def test_each_refusal_gives_the_file_and_its_reason(data, tmp_path, monkeypatch):
    table = pa.ipc.open_file(data).read_all()
    reasons = {
        b"PK\3\4 an archive": "no Arrow file",
        written(pa.table({"a": [1]})): "not an sdstream model",
        data.replace(b'"hop":7', b'"hop":8'): "checksum",
        data.replace(b"format 2", b"format 3"): "format 3, from a newer sdstream",
        checksummed(written(table, compression="zstd")): "uncompressed",
        checksummed(written(table.drop_columns("scale"))): "columns",
        data * 30: "at most",
    }
    monkeypatch.setattr(limits, "MAX_MODEL_BYTES", 20 * len(data))
    for content, reason in reasons.items():
        (tmp_path / "bad.arrow").write_bytes(content)
        with pytest.raises(ModelFileError, match=rf"bad\.arrow: .*{reason}"):
            sdstream.load(tmp_path / "bad.arrow")


@settings(max_examples=150)
@given(st.data())
def test_any_cell_under_a_true_checksum_is_refused_or_harmless(data, choices):
    batch, description = container.read(data)
    columns = batch.to_pydict()
    column = columns[choices.draw(st.sampled_from(list(columns)))]
    like = {int: NUMBERS, float: FLOATS, bool: st.booleans(), str: st.just("")}
    if isinstance(column[0], list):
        like[list] = st.lists(FLOATS, max_size=3) | FLOATS.map(lambda x: [x] * len(column[0]))
    value = choices.draw(like[type(column[0])] | st.none())
    for row in range(choices.draw(st.sampled_from([1, len(column)]))):
        column[row] = value
    assert_refused_or_harmless(container.write(pa.record_batch(columns, batch.schema), description))


@settings(max_examples=150)
@given(st.data())
def test_any_description_under_a_true_checksum_is_refused_or_harmless(data, choices):
    batch, description = container.read(data)
    about = inner = json.loads(description)
    while True:
        key = choices.draw(
            st.sampled_from(list(inner) if type(inner) is dict else range(len(inner)))
        )
        if not (
            inner[key] and isinstance(inner[key], dict | list) and choices.draw(st.integers(0, 4))
        ):
            break
        inner = inner[key]
    inner[key] = choices.draw(JSON)
    assert_refused_or_harmless(container.write(batch, json.dumps(about).encode()))


@settings(max_examples=150)
@given(st.randoms(use_true_random=True))
def test_any_bytes_under_a_true_checksum_are_refused_or_harmless(data, random):
    changed = bytearray(data)
    for _ in range(random.randint(1, 4)):
        changed[random.randrange(len(data))] = random.choice([0, 1, 127, 128, 255])
    assert_refused_or_harmless(checksummed(bytes(changed)))


def test_a_first_message_that_is_no_schema_is_refused(data):
    # The bytes after the magic and two lengths say what kind of message follows.
    for at in range(16, 56):
        for kind in 0, 2, 3, 127:
            assert_refused_or_harmless(checksummed(data[:at] + bytes([kind]) + data[at + 1 :]))
    schema = pa.ipc.open_file(data).schema.serialize().to_pybytes()
    with pytest.raises(ModelFileError, match="not valid"):
        from_bytes(checksummed(data[:8] + data[8 + len(schema) :]))


def test_a_head_travels_alone(model):
    newer = replace(model, head=replace(model.head, temperature=9.0), classes=("a", 5), revision=42)
    received = with_head_bytes(model, head_to_bytes(newer))
    assert received.discovery is model.discovery
    assert to_bytes(received) == to_bytes(newer)


def test_a_damaged_head_or_one_for_other_shapelets_is_refused(model):
    head = head_to_bytes(model)
    other = sdstream.fit(X, Y, seed=1, **SMALL[model.method])
    with pytest.raises(ModelFileError, match="other shapelets"):
        with_head_bytes(other, head)
    for at in range(0, len(head), 5):
        for damaged in head[:at], head[:at] + bytes([head[at] ^ 4]) + head[at + 1 :]:
            with pytest.raises(ModelFileError):
                with_head_bytes(model, damaged)


@pytest.mark.parametrize(
    "change",
    [{"channel": 2}, {"series": 4}, {"spans": 1.5}, {"spans": np.nan}, {"widths": 0}],
    ids=str,
)
def test_intervals_that_a_kernel_could_not_take_are_refused(change):
    model = sdstream.fit(X, Y, size=32)
    for name, value in change.items():
        getattr(model.discovery.extract.intervals, name)[0] = value
    with pytest.raises(ModelFileError, match=f"intervals' {name} must lie between"):
        from_bytes(to_bytes(model))
