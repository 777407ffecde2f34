"""Load the named arrays of NumPy, MATLAB, HDF5 and WAV files. Nothing in them is run."""

import io
import struct
import warnings
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from tokenize import TokenError
from types import ModuleType
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from sdstream.errors import InputError, missing_extra
from sdstream.formats.limits import check_unpacked, refusing_damage
from sdstream.formats.options import Note
from sdstream.formats.sources.zips import refusing_zip_damage
from sdstream.limits import MIB

Array = NDArray[Any]
Arrays = dict[str, Array]

_MATLAB_HEADER_BYTES = 128
_MATLAB_MATRIX, _MATLAB_COMPRESSED = 14, 15
_MATLAB_DATA_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_MATLAB_PLAIN_CLASSES = range(4, 16)  # text, sparse and numeric arrays, which hold no other
_MATLAB_COMPLEX = 1 << 11
_CELL_BYTES = 1 << 14  # what a cell counts for at least, since many may refer to one array


def load_numpy(file: IO[bytes]) -> Array | Arrays:
    try:
        stored = np.load(file, allow_pickle=False)
        if isinstance(stored, np.ndarray):
            return stored
        with stored, refusing_zip_damage():
            return {name: np.asarray(stored[name]) for name in stored.files}
    except InputError:
        raise
    except (ValueError, OSError, EOFError, MemoryError, SyntaxError, TokenError) as error:
        if "pickle" in str(error):
            raise InputError(
                "it holds pickled objects, which are never loaded; save numbers and strings, "
                "such as np.array(labels, dtype=str)"
            ) from None
        raise InputError(f"the array is damaged or cut short ({error})") from None


def load_matlab(file: IO[bytes], note: Note) -> Arrays:
    """A field of a struct is named like bearing.gs, and a cell like runs.2."""
    from scipy.io import loadmat

    with refusing_damage("MATLAB file", Exception):  # scipy has no error of its own for most
        _check_matlab(file)
        file.seek(0)
        with warnings.catch_warnings(action="ignore"):
            stored = loadmat(file, simplify_cells=True)
        variables = {name: value for name, value in stored.items() if not name.startswith("__")}
        return dict(_flattened("", variables, note))


def _check_matlab(file: IO[bytes]) -> None:
    size = file.seek(0, io.SEEK_END)
    file.seek(_MATLAB_HEADER_BYTES - 2)
    order = "<" if file.read(2) == b"IM" else ">"
    unpacked = 0
    while tag := file.read(8):
        kind, length = struct.unpack(f"{order}II", tag)
        if kind != _MATLAB_COMPRESSED:  # or else its checksum shows any damage
            _check_matlab_matrix(memoryview(file.read(min(length, size))), order)
            continue
        unpacker, end = zlib.decompressobj(), min(file.tell() + length, size)
        while packed := file.read(min(MIB // 64, end - file.tell())):
            check_unpacked(unpacked := unpacked + len(unpacker.decompress(packed)), size)


def _check_matlab_matrix(data: memoryview, order: str) -> None:
    """scipy crashes the process if it looks for numbers and finds any other type."""
    kinds, at = [], 0
    while at < len(data):
        kind, length = struct.unpack_from(f"{order}II", data, at)
        if kind >> 16:  # a small element, whose data is in its tag
            kind, length = kind & 0xFFFF, 0
        if at + 8 + length > len(data) or kind not in {*_MATLAB_DATA_TYPES, _MATLAB_MATRIX}:
            raise ValueError("an element has a wrong type or length")
        if kind == _MATLAB_MATRIX:
            _check_matlab_matrix(data[at + 8 : at + 8 + length], order)
        kinds.append(kind)
        at += 8 + length + -length % 8
    flags = struct.unpack_from(f"{order}I", data, 8)[0] if data else 0
    if (flags & 0xFF) in _MATLAB_PLAIN_CLASSES:
        # After its flags, shape and name come its values, and a sparse array has two indices.
        least = 4 + bool(flags & _MATLAB_COMPLEX) + 2 * ((flags & 0xFF) == 5)
        if len(kinds) < least or _MATLAB_MATRIX in kinds:
            raise ValueError("an array lacks its values")


def _flattened(name: str, value: Any, note: Note) -> Iterator[tuple[str, Array]]:
    if hasattr(value, "_fieldnames"):
        value = {field: getattr(value, field) for field in value._fieldnames}
    if isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype == object):
        value = _joined(value if isinstance(value, list) else list(value.ravel()))
    if isinstance(value, dict):
        for key, inner in value.items():
            yield from _flattened(f"{name}.{key}".removeprefix("."), inner, note)
    elif (array := np.asarray(value)).dtype.kind in "biufcUS":
        yield name, array
    else:
        note(
            f"warning: left out {name!r}, a sparse array or an object such as a table, a string or "
            "a categorical; save it as numbers, or with cellstr"
        )


def _joined(cells: list[Any]) -> Array | dict[int, Any]:
    """Cells of one text or number each, or of none, as an array. Any others by their numbers."""
    known = [cell for cell in cells if getattr(cell, "size", 1)]
    if not all(map(np.isscalar, known)):
        return dict(enumerate(cells, 1))
    missing = "" if any(isinstance(cell, str) for cell in known) else np.nan
    return np.array([cell if np.isscalar(cell) else missing for cell in cells])


def load_hdf5(file: IO[bytes], is_matlab: bool, note: Note) -> Arrays:
    """By their paths, with the attributes that are one number. Other files are never followed."""
    try:
        import h5py
    except ImportError:
        raise missing_extra("hdf5") from None
    loader = _Hdf5Loader(h5py, file.seek(0, io.SEEK_END))
    damage = OSError, RuntimeError, KeyError, ValueError, TypeError, OverflowError
    with refusing_damage("HDF5 file", *damage), h5py.File(file, "r") as stored:
        if is_matlab:
            return dict(_flattened("", loader.matlab_value(stored), note))
        return dict(loader.arrays(stored))


@dataclass
class _Hdf5Loader:
    """Reads the arrays of one HDF5 file, within the limit on what a file may unpack to."""

    h5py: ModuleType
    size: int
    unpacked: int = 0

    def arrays(self, stored: Any) -> Iterator[tuple[str, Array]]:
        items = {"": stored}
        stored.visititems(items.__setitem__)
        for name, item in items.items():
            if isinstance(item, self.h5py.Dataset) and item.shape is not None:
                if self.h5py.check_string_dtype(item.dtype):
                    yield name, self._read(item).astype(bytes)
                elif item.dtype != object:
                    yield name, self._read(item)
            for key in item.attrs:
                about = item.attrs.get_id(key)
                if about.dtype.kind in "iuf" and about.shape in ((), (1,)):
                    yield f"{name}@{key}", np.asarray(item.attrs[key])

    def matlab_value(self, item: Any) -> Any:
        """What scipy gives for the same variable in a file of version 7. None for an object."""
        self._count(_CELL_BYTES)
        if {"MATLAB_object_decode", "MATLAB_sparse"} & set(item.attrs):
            return None
        if isinstance(item, self.h5py.Group):
            own = [k for k in item if isinstance(item.get(k, getlink=True), self.h5py.HardLink)]
            fields = {key: self.matlab_value(item[key]) for key in own if not key.startswith("#")}
            if item.name == "/" or any("MATLAB_class" in item[key].attrs for key in fields):
                return fields
            # An array of structs has a list of bare references for each field.
            structs = zip(*fields.values(), strict=True)
            return [dict(zip(fields, values, strict=True)) for values in structs]
        values: Any = np.empty(0) if item.attrs.get("MATLAB_empty") else self._read(item).T
        if self.h5py.check_ref_dtype(values.dtype):
            return [self.matlab_value(item.file[cell]) for cell in values.flat]
        if values.size and item.attrs.get("MATLAB_class") in (b"char", "char"):
            rows = values.astype("<u2").reshape(len(values), -1)
            values = np.array([row.tobytes().decode("utf-16-le") for row in rows])
        if values.dtype.names == ("real", "imag"):
            values = values["real"] + 1j * values["imag"]
        return values.squeeze()[()]

    def _read(self, dataset: Any) -> Array:
        if dataset.external or dataset.is_virtual:
            raise InputError(f"the array {dataset.name!r} lies in another file, which is not read")
        self._count(dataset.nbytes)
        return np.asarray(dataset[...])

    def _count(self, size: int) -> None:
        self.unpacked += size
        check_unpacked(self.unpacked, self.size)


def load_wav(file: IO[bytes], note: Note) -> tuple[Array, float]:
    """The samples, from -1 to 1 whatever their bits, and their rate."""
    from scipy.io import wavfile

    try:
        with warnings.catch_warnings(record=True, action="always") as caught:
            rate, values = wavfile.read(io.BytesIO(_whole_frames(file.read())))
    except Exception as error:  # scipy has no error of its own for most damage
        raise InputError(f"the WAV file is damaged, or is not PCM or float ({error})") from None
    if any("EOF" in str(each.message) for each in caught or ()):
        note("the WAV file is cut short, and is read as far as it goes")
    if values.dtype.kind in "iu":
        half = 2.0 ** (8 * values.dtype.itemsize - 1)
        values = values / half - (values.dtype.kind == "u")
    return values, float(rate)


def _whole_frames(wav: bytes) -> bytes:
    """Without the part of a frame that a file ends in if it was cut."""
    order = ">" if wav.startswith(b"RIFX") else "<"
    at, frame = 12, 1
    while True:
        name, size = struct.unpack_from(f"{order}4sI", wav, at)
        at += 8
        if name == b"fmt ":
            (frame,) = struct.unpack_from(f"{order}H", wav, at + 12)
        if name == b"data":
            return wav if at + size <= len(wav) else wav[: len(wav) - (len(wav) - at) % frame]
        at += size + size % 2
