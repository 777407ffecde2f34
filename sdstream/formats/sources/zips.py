"""Zip archives as folders. Nothing is unpacked under its own name."""

import io
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from pathlib import Path
from typing import IO

from sdstream.errors import InputError, blaming
from sdstream.formats.limits import check_unpacked
from sdstream.limits import MIB

ZIP_START = b"PK\x03\x04"

Opener = Callable[[], AbstractContextManager[IO[bytes]]]


@contextmanager
def refusing_zip_damage() -> Iterator[None]:
    try:
        yield
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, UnicodeError) as error:
        raise InputError(f"the zip archive is damaged or cut short ({error})") from None
    except RuntimeError:
        raise InputError("it needs a password, or is packed in a rare way; unpack it") from None


def zip_names(file: IO[bytes]) -> list[str]:
    """The names in an archive, unless it unpacks to too much."""
    with refusing_zip_damage(), zipfile.ZipFile(file) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
    check_unpacked(unpacked, file.seek(0, io.SEEK_END), "unpack it, or save it uncompressed")
    return archive.namelist()


def is_archive(path: Path) -> bool:
    """A workbook and an .npz file are zip archives too, but each is one data file."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        if file.read(len(ZIP_START)) != ZIP_START:
            return False
    try:
        with refusing_zip_damage(), zipfile.ZipFile(path) as archive:
            names = archive.namelist()
    except InputError:
        return False  # whoever reads it as a file says why
    is_arrays = all(name.endswith(".npy") for name in names) and path.suffix.lower() != ".zip"
    return not (is_arrays or "xl/workbook.xml" in names or "mimetype" in names)


class Archives:
    """Reads from any number of archives, and keeps only the latest open."""

    def __init__(self) -> None:
        self._latest: zipfile.ZipFile | None = None

    def files(self, path: Path) -> dict[str, Opener]:
        """By their names, with / between folders."""
        with blaming(path), path.open("rb") as file:
            stored = {name.replace("\\", "/").lstrip("/"): name for name in zip_names(file)}
        return {
            name: partial(self._unpacked, path, member)
            for name, member in stored.items()
            if not name.endswith("/")
        }

    @contextmanager
    def _unpacked(self, path: Path, name: str) -> Iterator[IO[bytes]]:
        """As a file of its own, since readers go back and forth."""
        if self._latest is None or self._latest.filename != str(path):
            self.close()
            with refusing_zip_damage():
                self._latest = zipfile.ZipFile(path)
        is_large = self._latest.getinfo(name).file_size > 4 * MIB
        with tempfile.TemporaryFile() if is_large else io.BytesIO() as file:
            with refusing_zip_damage(), self._latest.open(name) as packed:
                shutil.copyfileobj(packed, file)
            file.seek(0)
            yield file

    def close(self) -> None:
        if self._latest:
            self._latest.close()
        self._latest = None
