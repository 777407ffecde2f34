"""Load the named arrays of NumPy, MATLAB, HDF5 and WAV files. Nothing in them is run."""

import io
import struct
import warnings
import zlib
from collections.abc import Iterator
from tokenize import TokenError
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from sdstream.errors import InputError, missing_extra
from sdstream.formats.limits import check_unpacked
from sdstream.formats.options import Note
from sdstream.formats.sources.zips import refusing_zip_damage
from sdstream.limits import MIB

Arrays = dict[str, NDArray[Any]]

_MATLAB_HEADER_BYTES = 128
_MATLAB_MATRIX, _MATLAB_COMPRESSED = 14, 15
_MATLAB_DATA_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_MATLAB_PLAIN_CLASSES = range(4, 16)  # text, sparse and numeric arrays, which hold no other
_MATLAB_COMPLEX = 1 << 11


def load_numpy(file: IO[bytes]) -> NDArray[Any] | Arrays:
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


def load_matlab(file: IO[bytes]) -> Arrays:
    """A field of a struct is named like bearing.gs, and a cell like runs.2."""
    from scipy.io import loadmat

    try:
        _check_matlab(file)
        file.seek(0)
        with warnings.catch_warnings(action="ignore"):
            stored = loadmat(file, simplify_cells=True)
        variables = {name: value for name, value in stored.items() if not name.startswith("__")}
        return dict(_flattened("", variables))
    except InputError:
        raise
    except Exception as error:  # scipy has no error of its own for most damage
        raise InputError(f"the MATLAB file is damaged or cut short ({error})") from None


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


def _flattened(name: str, value: Any) -> Iterator[tuple[str, NDArray[Any]]]:
    if hasattr(value, "_fieldnames"):
        value = {field: getattr(value, field) for field in value._fieldnames}
    if isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype == object):
        cells = value if isinstance(value, list) else list(value.ravel())
        is_text = all(isinstance(cell, str) for cell in cells)
        value = np.array(cells, str) if is_text else dict(enumerate(cells, 1))
    if isinstance(value, dict):
        for key, inner in value.items():
            yield from _flattened(f"{name}.{key}".removeprefix("."), inner)
    elif (array := np.asarray(value)).dtype.kind in "biufcUS":
        yield name, array


def load_hdf5(file: IO[bytes], is_matlab: bool) -> Arrays:
    """By their paths, with the attributes that are one number. Other files are never followed."""
    try:
        import h5py
    except ImportError:
        raise missing_extra("hdf5") from None
    size, found = file.seek(0, io.SEEK_END), {}
    try:
        with h5py.File(file, "r") as stored:
            items = {"": stored}
            stored.visititems(items.__setitem__)
            sets = {name: item for name, item in items.items() if isinstance(item, h5py.Dataset)}
            check_unpacked(sum(each.nbytes for each in sets.values() if each.shape), size)
            for name, each in sets.items():
                if each.external or each.is_virtual:
                    raise InputError(f"the array {name!r} lies in another file, which is not read")
                if h5py.check_string_dtype(each.dtype) and each.shape:
                    found[name] = each.asstr(errors="replace")[()].astype(str)
                elif each.dtype != object and not name.startswith("#refs#"):
                    found[name] = np.asarray(each[()]).T if is_matlab else np.asarray(each[()])
            for name, item in items.items():
                for key in item.attrs:
                    about = item.attrs.get_id(key)
                    if about.dtype.kind in "iuf" and about.shape in ((), (1,)):
                        found[f"{name}@{key}"] = np.asarray(item.attrs[key])
    except InputError:
        raise
    except (OSError, RuntimeError, KeyError, ValueError, TypeError, OverflowError) as error:
        raise InputError(f"the HDF5 file is damaged or cut short ({error})") from None
    return found


def load_wav(file: IO[bytes], note: Note) -> tuple[NDArray[Any], float]:
    """The samples, from -1 to 1 whatever their bits, and their rate."""
    from scipy.io import wavfile

    try:
        with warnings.catch_warnings(record=True, action="always") as caught:
            rate, values = wavfile.read(io.BytesIO(file.read()))
    except Exception as error:  # scipy has no error of its own for most damage
        raise InputError(f"the WAV file is damaged, or is not PCM or float ({error})") from None
    if any("EOF" in str(each.message) for each in caught or ()):
        note("the WAV file is cut short, and is read as far as it goes")
    if values.dtype.kind in "iu":
        half = 2.0 ** (8 * values.dtype.itemsize - 1)
        values = values / half - (values.dtype.kind == "u")
    return values, float(rate)
