"""Named arrays from NumPy, MATLAB and HDF5 files, and sound."""

import itertools
import sys

import numpy as np
import pytest
from scipy.io import savemat, wavfile
from scipy.sparse import eye

from sdstream.errors import InputError, SdstreamError
from tests.formats.recordings import saved

SAMPLES = np.random.default_rng(0).normal(size=(60, 2))
WINDOWS = SAMPLES.reshape(6, 10, 2).transpose(0, 2, 1)
CLASSES = np.repeat([1, 2], 30)


def npz(**arrays):
    return saved(lambda file: np.savez(file, **arrays))


def mat(**arrays):
    return saved(lambda file: savemat(file, arrays, do_compression=True))


def hdf5(attributes=(), **arrays):
    h5py = pytest.importorskip("h5py")

    def write(file):
        with h5py.File(file, "w") as stored:
            stored.update(arrays)
            stored.attrs.update(attributes)

    return saved(write)


def wav(values, rate=8000):
    return saved(lambda file: wavfile.write(file, rate, values))


@pytest.mark.parametrize("save", [npz, mat, hdf5])
@pytest.mark.parametrize(
    ("arrays", "options", "is_labelled"),
    [
        ({"vibration": SAMPLES}, {}, False),
        ({"vibration": SAMPLES.T}, {"layout": "samples"}, False),
        ({"DE": SAMPLES[:, :1], "FE": SAMPLES[:, 1:], "RPM": 1797}, {}, False),
        ({"DE": SAMPLES[:, :1], "FE": SAMPLES[None, :, 1], "label": CLASSES[:, None]}, {}, True),
        ({"a": SAMPLES[:, 0], "b": SAMPLES[:, 1], "c": np.ones(7)}, {"channels": "a,b"}, False),
        ({"acc": SAMPLES, "time": np.arange(60) / 4, "label": CLASSES}, {}, True),
        ({"X": WINDOWS, "y": CLASSES[::10]}, {}, True),
    ],
)
def test_every_format_of_named_arrays_is_read_alike(read, save, arrays, options, is_labelled):
    found = read(save(**arrays), window=10, **options)
    assert found.windows.tolist() == WINDOWS.tolist()
    assert found.labels == (CLASSES[::10].tolist() if is_labelled else [None] * 6)


@pytest.mark.parametrize(
    "content",
    [
        lambda: mat(rig={"sr": 48_828, "rate": 25, "load": "none", "gs": SAMPLES}),
        lambda: hdf5({"sample_rate": 48_828}, **{"rig/gs": SAMPLES}),
        lambda: npz(gs=SAMPLES, fs=48_828),
    ],
)
def test_arrays_in_structs_and_groups_with_their_stated_rate(read, content):
    assert read(content(), window=10).windows.tolist() == WINDOWS.tolist()
    assert read.recording.rate == 48_828
    assert len(read(window=10, rate=24_414)) == 3


def test_names_that_differ_from_file_to_file_are_matched_by_a_star(read):
    first, second = (mat(**{f"X{n}_DE": SAMPLES[:, 0], f"X{n}_FE": SAMPLES[:, 1]}) for n in (7, 98))
    read(first, window=10)
    with pytest.raises(InputError, match=r"--channels 'X\*_DE,X\*_FE' takes them"):
        read(second, read.as_model())
    read(first, window=10, channels="X*_FE,X*_DE")
    assert read(second, read.as_model()).windows.tolist() == WINDOWS[:, ::-1].tolist()


@pytest.mark.parametrize(
    ("kind", "stored"),
    [("u1", [0, 128, 192]), ("i2", [-(2**15), 0, 2**14]), ("f4", [-1, 0, 0.5])],
)
def test_sound_has_its_rate_and_one_scale_whatever_its_bits(read, kind, stored):
    assert read(wav(np.array(stored, kind)), window=3).windows.tolist() == [[[-1, 0, 0.5]]]
    assert read.recording.rate == 8000


def test_every_column_of_sound_is_a_channel_however_it_looks(read):
    values = np.stack([np.arange(60), np.zeros(60), CLASSES], axis=1).astype("i2")
    assert read(wav(values), window=10).windows.shape == (6, 3, 10)
    assert read(window=10, channels="3").windows.shape == (6, 1, 10)
    assert read(wav(values, 16_000), read.as_model()).windows.shape == (6, 1, 10)
    assert "the data has 16,000 samples a second" in read.said


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (lambda: mat(a=np.ones(40), b=np.ones(50)), r"'a' \(40\), 'b' \(50\); name the values"),
        (lambda: npz(a=SAMPLES).replace(SAMPLES[9].tobytes(), bytes(16)), "archive is damaged"),
        (lambda: mat(a=SAMPLES)[:-30], "MATLAB file is damaged"),
        (lambda: mat(a=np.zeros(9 << 20)), "unpacks to more than"),
        (lambda: mat(a=SAMPLES * 1j), "must hold numbers"),
        (lambda: hdf5(a=SAMPLES)[:-30], "HDF5 file is damaged"),
        (lambda: wav(SAMPLES)[:30], "WAV file is damaged"),
    ],
)
def test_refusals_name_the_cause(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content(), window=10)


def test_hdf5_never_leads_to_another_file(read, tmp_path):
    h5py = pytest.importorskip("h5py")
    SAMPLES.tofile(tmp_path / "other")
    with h5py.File(tmp_path / "a.h5", "w") as stored:
        stored.create_dataset("a", (60, 2), "f8", external=[(tmp_path / "other", 0, 960)])
    with pytest.raises(InputError, match="lies in another file"):
        read(path=tmp_path / "a.h5", window=10)


def test_hdf5_names_its_extra(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(SdstreamError, match="needs the hdf5 extra"):
        read(b"\x89HDF\r\n\x1a\n", window=10)


@pytest.mark.parametrize("byte", [0, 8, 14, 200])
def test_no_damaged_byte_of_an_uncompressed_matlab_file_crashes_the_process(read, byte):
    whole, refused = saved(lambda file: savemat(file, {"run": {"x": SAMPLES[:10, 0]}, "n": 3})), 0
    assert len(read(whole, window=10)) == 1
    for at in range(128, len(whole)):
        try:
            read(whole[:at] + bytes([byte]) + whole[at + 1 :], window=10)
        except InputError:
            refused += 1
    assert refused > 10


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
@pytest.mark.parametrize("stored", ["fixed", "variable", "field", "npz"])
def test_labels_that_are_bytes_keep_their_letters(read, stored, encoding):
    names = ["Öl", "Äl"] * 3
    labels = np.array([name.encode(encoding) for name in names])
    if stored == "field":
        rows = np.rec.fromarrays([SAMPLES[:, 0], labels.repeat(10)], names="flow,label")
        content = hdf5(rows=rows)
    elif stored == "npz":
        content = npz(X=WINDOWS, y=labels)
    else:
        content = hdf5(X=WINDOWS, y=labels.tolist() if stored == "variable" else labels)
    assert read(content, window=10).labels == names


def cells(*values):
    array = np.empty(len(values), object)
    array[:] = values
    return array


def mat73(change=lambda stored: None, **variables):
    """As MATLAB saves with -v7.3: transposed, with text as UTF-16 and cells as references."""
    h5py = pytest.importorskip("h5py")
    numbers = itertools.count()

    def put(group, name, value):
        array = np.atleast_2d(value)
        if isinstance(value, dict):
            item, kind = group.create_group(name), "struct"
            for key, inner in value.items():
                put(item, key, inner)
        elif array.dtype.names:
            item, kind = group.create_group(name), "struct"
            for key in array.dtype.names:
                del put(item, key, value[key]).attrs["MATLAB_class"]
        elif array.dtype == object:
            held = [put(group.file, f"#refs#/{next(numbers)}", cell).ref for cell in value]
            item, kind = group.create_dataset(name, data=[held], dtype=h5py.ref_dtype), "cell"
        elif not array.size or (isinstance(value, str) and not value):
            item, kind = group.create_dataset(name, data=np.zeros(2, "u8")), "double"
            item.attrs["MATLAB_empty"] = np.uint8(1)
        elif array.dtype.kind == "U":
            codes = np.array([[*map(ord, row)] for row in array.flat], "u2")
            item, kind = group.create_dataset(name, data=codes.T), "char"
        else:
            item, kind = group.create_dataset(name, data=array.T), "double"
        item.attrs["MATLAB_class"] = np.bytes_(kind)
        return item

    def write(file):
        with h5py.File(file, "w", userblock_size=512) as stored:
            for name, value in variables.items():
                put(stored, name, value)
            change(stored)

    return b"MATLAB 7.3" + saved(write)[10:]


@pytest.mark.parametrize("save", [mat, mat73])
@pytest.mark.parametrize(
    ("stored", "labels"),
    [
        (cells(*["Öl", "worn"] * 3), ["Öl", "worn"] * 3),
        (cells(*["ok", "", "worn"] * 2), ["ok", None, "worn"] * 2),
        (cells(*[1.0, 2.0] * 3), [1, 2] * 3),
        (cells(*[1.0, np.empty(0), 2.0] * 2), [1, None, 2] * 2),
        (np.array(["ok  ", "worn"] * 3), ["ok", "worn"] * 3),
    ],
)
def test_matlab_labels_in_cells_or_rows_of_text(read, save, stored, labels):
    found = read(save(X=WINDOWS, y=stored))
    assert found.windows.tolist() == WINDOWS.tolist()
    assert found.labels == labels


@pytest.mark.parametrize(
    ("variables", "options"),
    [
        ({"rig": {"sr": 48_828.0, "load": "none", "gs": SAMPLES, "spare": np.empty(0)}}, {}),
        ({"rig": {"DE": SAMPLES[:, 0], "FE": SAMPLES[:, 1]}, "title": "a long name"}, {}),
        ({"runs": cells(SAMPLES[:7], SAMPLES)}, {"channels": "runs.2"}),
        ({"runs": cells({"x": SAMPLES[:, 0]}, {"x": SAMPLES[:, 1]})}, {}),
        ({"runs": np.rec.fromarrays([cells(SAMPLES[:, 0], SAMPLES[:, 1])], names="x")}, {}),
    ],
)
def test_matlab_7_3_is_read_as_its_twin_of_version_7(read, variables, options):
    read(mat(**variables), window=10, **options)
    notes, names, rate = sorted(read.notes), read.recording.channel_names, read.recording.rate
    assert read(mat73(**variables), window=10, **options).windows.tolist() == WINDOWS.tolist()
    assert (sorted(read.notes), read.recording.channel_names) == (notes, names)
    assert read.recording.rate == rate


def test_what_cannot_be_read_of_a_matlab_file_is_named(read):
    def make_an_object(stored):
        stored["y"].attrs["MATLAB_object_decode"] = 3

    for content in mat73(make_an_object, X=WINDOWS, y=np.ones(6)), mat(X=WINDOWS, y=eye(6)):
        assert read(content).labels == [None] * 6
        assert "warning: left out 'y'" in read.said


def test_matlab_7_3_follows_no_link_and_no_endless_cell(read, tmp_path):
    h5py = pytest.importorskip("h5py")
    (tmp_path / "other").write_bytes(hdf5(y=np.ones(6)))

    def link(stored):
        stored["y"] = h5py.ExternalLink(tmp_path / "other", "y")

    def loop(stored):
        stored["y"][0, 0] = stored["y"].ref

    assert read(mat73(link, X=WINDOWS)).labels == [None] * 6
    with pytest.raises(InputError, match="damaged"):
        read(mat73(loop, y=cells("a", "b")))


@pytest.mark.parametrize("kind", ["u1", "i2", "f4"])
def test_sound_that_is_cut_anywhere_gives_its_whole_frames(read, kind):
    values = (50 + 10 * SAMPLES[:12]).astype(kind)
    whole = read(wav(values), window=11).windows.tolist()
    for lost in range(1, values[0].nbytes + 1):
        assert read(wav(values)[:-lost], window=11, hop=1).windows.tolist() == whole
        assert "cut short" in read.said
