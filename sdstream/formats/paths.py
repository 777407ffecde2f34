"""The data files that paths stand for, in folders, zip archives and patterns.

A file's path may also tell its label, its stream and its channel.
"""

import io
import os
import re
import shutil
import sys
import tempfile
import zipfile
import zlib
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO

from sdstream.errors import InputError
from sdstream.formats.batch import DEFAULT_STREAM
from sdstream.formats.limits import check_unpacked
from sdstream.formats.options import Note
from sdstream.formats.table import summary
from sdstream.limits import MIB

AnyPath = str | os.PathLike[str]
ZIP_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, UnicodeError)

_FIELDS = ("label", "stream", "channel")
_WILD = re.compile(r"(\{\w*\}|\*\*/|\*+|\?)")
_WILD_AS_REGEX = {"**/": "(?:.*/)?", "?": "[^/]"}
_SUFFIX = re.compile(r"(?<=[^/])(\.[A-Za-z]\w{0,6})?(\.gz)?$")
_HIDDEN = re.compile(r"(^|/)(\.[^/.]|__MACOSX|~\$|Thumbs\.db$|desktop\.ini$)")
_NO_DATA = re.compile(
    r"^(read_?me|licen[cs]e|copying|changelog|sha\d+sums)"
    r"|\.(md|rst|pdf|docx?|rtf|html?|png|jpe?g|gif|svg|mp4|py|ipynb|m|r|sh|names|ya?ml)$",
    re.IGNORECASE,
)
_SPLIT = re.compile(r"(train|test|val|valid)(ing|ation)?([-_ ]?(set|data))?", re.IGNORECASE)


@dataclass(frozen=True)
class DataPath:
    """A data file, and what its path says about it."""

    name: str  # as a user would write it; a zip archive counts as a folder
    open: Callable[[], AbstractContextManager[IO[bytes]]]
    fields: dict[str, str] = field(default_factory=dict)  # that a pattern found
    own_stream: str = DEFAULT_STREAM  # where neither the pattern nor a column names one

    @property
    def aliases(self) -> list[str]:
        """What a label file may call it: the ends of its path, with and without the suffix."""
        parts = PurePosixPath(self.name).parts
        ends = ["/".join(parts[at:]) for at in range(len(parts))]
        return [name for end in ends for name in (end, _stem(end))]

    def stream_for(self, inner: str) -> str:
        """The full name of a stream that the file calls `inner`."""
        if inner == DEFAULT_STREAM:
            return self.fields.get("stream", self.own_stream)
        return f"{self.fields['stream']}/{inner}" if "stream" in self.fields else inner


def single_file(path: AnyPath) -> DataPath:
    if path == "-":
        return DataPath("standard input", lambda: nullcontext(sys.stdin.buffer))
    return DataPath(str(path), partial(Path(path).open, "rb"))


def is_single(paths: Sequence[AnyPath]) -> bool:
    """Whether the paths name one file, rather than a collection that may have any number."""
    if len(paths) != 1:
        return False
    path = Path(paths[0])
    if path.exists():
        return not (path.is_dir() or _is_archive(path))
    return not (_WILD.search(str(path)) or any(map(_is_archive, path.parents)))


def data_files(
    paths: Sequence[AnyPath], cleanup: ExitStack, note: Note, label_file: AnyPath | None = None
) -> list[DataPath]:
    """In the order of the paths, and within each by name, with numbers in their own order."""
    files: dict[Path, DataPath] = {}
    others = []
    for path in paths:
        if path == "-":
            raise InputError("standard input cannot be read together with other files")
        is_named = is_single([path])
        found = [single_file(path)] if is_named else _matching(Path(path), cleanup)
        for file in sorted(found, key=lambda each: _natural(each.name)):
            place = Path(os.path.abspath(file.name))  # noqa: PTH100  # a link keeps its own name
            is_log = label_file is not None and place.resolve() == Path(label_file).resolve()
            if is_log or (not is_named and _NO_DATA.search(place.name)):
                others += [] if is_log else [file.name]
            else:
                files.setdefault(place, file)
    if not files:
        raise InputError(f"there is no data file in {summary([*map(str, paths)], 3)}")
    if others:
        note(f"left out, as no data by their names: {summary(others, 5)}")
    stems = [_stem(place.name) for place in files]
    if len(set(stems)) < len(stems):
        top = os.path.commonpath([place.parent for place in files])
        names = [place.relative_to(top).as_posix() for place in files]
        stems = [*map(_stem, names)] if len({*map(_stem, names)}) == len(names) else names
    return [replace(f, own_stream=stem) for f, stem in zip(files.values(), stems, strict=True)]


def class_folders(files: list[DataPath]) -> list[str] | None:
    """Each file's label, where the files lie in a folder for each class."""
    folders = [Path(os.path.abspath(file.name)).parent.parts for file in files]  # noqa: PTH100
    top = len(os.path.commonprefix(folders))  # type: ignore[arg-type]
    below = [[name for name in parts[top:] if not _SPLIT.fullmatch(name)] for parts in folders]
    levels = [level for level in zip(*below, strict=False) if len(set(level)) > 1]
    if len({len(names) for names in below}) == 1 and len(levels) < 2:
        return list(levels[0]) if levels else None
    deepest = max(range(len(files)), key=lambda at: len(below[at]))
    *above, name = PurePosixPath(files[deepest].name).parts
    depth = len(folders[deepest]) - top
    root, ending = above[: max(len(above) - depth, 0)], f"*{PurePosixPath(name).suffix}"
    patterns = [
        repr(str(PurePosixPath(*root, *["*"] * at, "{label}", *["*"] * (depth - at - 1), ending)))
        for at in range(depth)
    ]
    raise InputError(
        f"it is not clear which folder is the label of {files[deepest].name}; give a pattern "
        f"such as {' or '.join(patterns)}, or --label-column none"
    )


def _matching(path: Path, cleanup: ExitStack) -> list[DataPath]:
    """Everything in a folder or an archive, or what a pattern matches."""
    root = next(each for each in (path, *path.parents) if each.exists())
    pattern = "" if root == path else path.relative_to(root).as_posix()
    regex, fields = _as_regex(pattern)
    found = []
    names = []
    for name, opener in _within(root, cleanup):
        if _HIDDEN.search(name):
            continue
        names.append(name)
        if match := regex.fullmatch(name):
            parts = list(zip(fields, match.groups(), strict=True))
            told = {key: "/".join(text for k, text in parts if k == key) for key in fields}
            found.append(DataPath((root / name).as_posix(), opener, told))
    if pattern and not found:
        raise InputError(f"no file matches {path}; {root} has {summary(names, 3) or 'none'}")
    return found


def _as_regex(pattern: str) -> tuple[re.Pattern[str], list[str]]:
    """It also matches all that lies in a matching folder. Returns the field of each group."""
    pieces, fields = [], []
    for at, part in enumerate(_WILD.split(pattern)):
        if at % 2 == 0:
            pieces.append(re.escape(part))
        elif part.startswith("{"):
            if part[1:-1] not in _FIELDS:
                raise InputError(f"a pattern has {{label}}, {{stream}} or {{channel}}, not {part}")
            pieces.append("([^/]+)")
            fields.append(part[1:-1])
        else:
            pieces.append(_WILD_AS_REGEX.get(part, "[^/]*"))
    return re.compile(f"{''.join(pieces)}(?:/.*)?" if pattern else ".*", re.DOTALL), fields


_Entry = tuple[str, Callable[[], AbstractContextManager[IO[bytes]]]]


def _within(root: Path, cleanup: ExitStack) -> Iterator[_Entry]:
    if not root.is_dir():
        yield from _members(root, cleanup) if _is_archive(root) else ()
        return
    seen: Counter[Path] = Counter()
    for folder, inner, names in os.walk(root, followlinks=True):
        seen[real := Path(folder).resolve()] += 1
        if seen[real] > 1:  # through a link
            inner.clear()
            continue
        inner[:] = sorted(name for name in inner if not _HIDDEN.search(name))
        for path in filter(Path.is_file, (Path(folder, name) for name in sorted(names))):
            name = path.relative_to(root).as_posix()
            if path.suffix.lower() == ".zip":
                yield from ((f"{name}/{n}", opener) for n, opener in _members(path, cleanup))
            else:
                yield name, partial(path.open, "rb")


def _is_archive(path: Path) -> bool:
    """A workbook and an .npz file are zip archives too, but each is one data file."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        if file.read(4) != b"PK\x03\x04":
            return False
    try:
        with zipfile.ZipFile(path) as archive:
            names = archive.namelist()
    except ZIP_DAMAGE:
        return False
    is_arrays = all(name.endswith(".npy") for name in names) and path.suffix.lower() != ".zip"
    return not (is_arrays or "xl/workbook.xml" in names or "mimetype" in names)


def _members(path: Path, cleanup: ExitStack) -> Iterator[_Entry]:
    try:
        archive = cleanup.enter_context(zipfile.ZipFile(path))
        check_unpacked(sum(each.file_size for each in archive.infolist()), path.stat().st_size)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except ZIP_DAMAGE as error:
        raise InputError(f"{path}: the zip archive is damaged or cut short ({error})") from None
    for member in archive.infolist():
        if not member.is_dir():
            name = member.filename.replace("\\", "/").lstrip("/")
            yield name, partial(_unpacked, archive, member)


@contextmanager
def _unpacked(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Iterator[IO[bytes]]:
    """As a file of its own, since readers go back and forth."""
    with tempfile.TemporaryFile() if member.file_size > 4 * MIB else io.BytesIO() as file:
        try:
            with archive.open(member) as packed:
                shutil.copyfileobj(packed, file)
        except ZIP_DAMAGE as error:
            raise InputError(f"it cannot be unpacked ({error})") from None
        file.seek(0)
        yield file


def _stem(name: str) -> str:
    return _SUFFIX.sub("", name, count=1)


def _natural(name: str) -> list[str | int]:
    return [int(part) if at % 2 else part for at, part in enumerate(re.split(r"(\d+)", name))]
