"""Zip archives as folders. Nothing is unpacked under its own name."""

import io
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from sdstream.errors import InputError
from sdstream.formats.limits import check_unpacked
from sdstream.limits import MIB

ZIP_START = b"PK\x03\x04"


@contextmanager
def refusing_zip_damage() -> Iterator[None]:
    try:
        yield
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, UnicodeError) as error:
        raise InputError(f"the zip archive is damaged or cut short ({error})") from None
    except RuntimeError:
        raise InputError("it needs a password, or is packed in a rare way; unpack it") from None


def checked_names(archive: zipfile.ZipFile, size: int) -> list[str]:
    """The names in an archive of `size` bytes, unless it unpacks to too much."""
    check_unpacked(
        sum(member.file_size for member in archive.infolist()),
        size,
        "unpack it, or save it uncompressed",
    )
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
        self._latest: tuple[Path, zipfile.ZipFile] | None = None
        self._members: dict[str, str] = {}  # as they are stored, by their names as paths

    def names(self, path: Path) -> list[str]:
        """Those of the files, with / between folders."""
        try:
            self._open(path)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        return list(self._members)

    @contextmanager
    def unpacked(self, path: Path, name: str) -> Iterator[IO[bytes]]:
        """As a file of its own, since readers go back and forth."""
        archive = self._open(path)
        member = archive.getinfo(self._members[name])
        with tempfile.TemporaryFile() if member.file_size > 4 * MIB else io.BytesIO() as file:
            with refusing_zip_damage(), archive.open(member) as packed:
                shutil.copyfileobj(packed, file)
            file.seek(0)
            yield file

    def close(self) -> None:
        if self._latest:
            self._latest[1].close()
        self._latest = None

    def _open(self, path: Path) -> zipfile.ZipFile:
        if self._latest is None or self._latest[0] != path:
            self.close()
            with refusing_zip_damage():
                self._latest = path, zipfile.ZipFile(path)
            stored = checked_names(self._latest[1], path.stat().st_size)
            names = {name.replace("\\", "/").lstrip("/"): name for name in stored}
            self._members = {name: own for name, own in names.items() if not name.endswith("/")}
        return self._latest[1]
