"""Named arrays from NumPy, MATLAB and HDF5 files, and sound."""

import sys

import numpy as np
import pytest
from scipy.io import savemat, wavfile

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
