"""The data files that paths stand for, in folders, zip archives and patterns.

A file's path may also tell its label and its stream.
"""

import os
import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from pathlib import Path, PurePosixPath

from sdstream.errors import InputError
from sdstream.formats.options import Note
from sdstream.formats.sources.zips import Archives, Opener, is_archive
from sdstream.labels import DEFAULT_STREAM
from sdstream.text import natural, summary

AnyPath = str | os.PathLike[str]

_FIELDS = ("label", "stream")
_WILD = re.compile(r"(\{\w*\}|\*\*/|\*+|\?)")
_WILD_AS_REGEX = {"**/": "(?:.*/)?", "?": "[^/]"}
_SUFFIX = re.compile(r"(?<=[^/])(\.[A-Za-z]\w{0,6})?(\.gz)?$")
_HIDDEN = re.compile(r"(^|/)(\.[^/.]|__MACOSX|__pycache__|~\$|Thumbs\.db$|desktop\.ini$)")
_NO_DATA = re.compile(
    r"^(read_?me|licen[cs]e|copying|changelog|sha\d+sums)"
    r"|\.(md|rst|pdf|docx?|rtf|html?|png|jpe?g|gif|svg|mp4|py|ipynb|m|r|sh|names|ya?ml|toml)$",
    re.IGNORECASE,
)
_SPLIT = re.compile(r"(train|test|val|valid)(ing|ation)?([-_ ]?(set|data))?", re.IGNORECASE)


@dataclass(frozen=True)
class DataPath:
    """A data file, and what its path says about it."""

    name: str  # as a user would write it; a zip archive counts as a folder
    open: Opener
    fields: dict[str, str] = field(default_factory=dict)  # that a pattern found
    own_stream: str = DEFAULT_STREAM  # where neither the pattern nor a column names one

    @property
    def place(self) -> Path:
        """From the root. A link keeps its own name."""
        return Path(os.path.abspath(self.name))  # noqa: PTH100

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
    return DataPath(str(path), lambda: Path(path).open("rb"))


def is_single(paths: Sequence[AnyPath]) -> bool:
    """Whether the paths name one file, rather than a collection that may have any number."""
    if "" in paths:
        raise InputError("a path is empty; name a file or a folder")
    if len(paths) != 1:
        return False
    path = Path(paths[0])
    if paths[0] != "-" and path.exists():
        return not (path.is_dir() or is_archive(path))
    return not (_WILD.search(str(path)) or any(map(is_archive, path.parents)))


def data_files(
    paths: Sequence[AnyPath], archives: Archives, note: Note, label_file: AnyPath | None = None
) -> list[DataPath]:
    """In the order of the paths, and within each by name, with numbers in their own order."""
    files: dict[Path, DataPath] = {}
    others = []
    log = None if label_file is None else Path(label_file).resolve()
    for path in paths:
        if path == "-":
            raise InputError("standard input cannot be read together with other files")
        is_named = is_single([path])
        found = [single_file(path)] if is_named else _matching(Path(path), archives)
        for file in sorted(found, key=lambda each: natural(each.name)):
            if not is_named and (_NO_DATA.search(file.place.name) or _is_model(file)):
                others.append(file.name)
            elif log is None or file.place.resolve() != log:
                files.setdefault(file.place, file)
    if not files:
        raise InputError(f"there is no data file in {summary([*map(str, paths)], 3)}")
    if others:
        note(f"left out, as no data: {summary(others, 5)}")
    stems = [_stem(place.name) for place in files]
    if len(set(stems)) < len(stems):
        top = os.path.commonpath([place.parent for place in files])
        names = [place.relative_to(top).as_posix() for place in files]
        stems = [*map(_stem, names)] if len({*map(_stem, names)}) == len(names) else names
    return [replace(f, own_stream=stem) for f, stem in zip(files.values(), stems, strict=True)]


def named_file(path: AnyPath, archives: Archives) -> DataPath:
    """One file, which may lie in a zip archive."""
    if path == "-" or not any(map(is_archive, Path(path).parents)):
        return single_file(path)
    first, *others = _matching(Path(path), archives)
    if others:
        raise InputError(f"{path} stands for {len(others) + 1:,} files; name one")
    return first


def class_folders(files: list[DataPath]) -> list[str] | None:
    """Each file's label, where the files lie in a folder for each class."""
    top = Path(os.path.commonpath([file.place.parent for file in files]))
    folders = [file.place.parent.relative_to(top).parts for file in files]
    below = [[name for name in parts if not _SPLIT.fullmatch(name)] for parts in folders]
    levels = [level for level in zip(*below, strict=False) if len(set(level)) > 1]
    if len({len(names) for names in below}) == 1 and len(levels) < 2:
        return list(levels[0]) if levels else None
    deepest = max(range(len(files)), key=lambda at: len(below[at]))
    above, depth = PurePosixPath(files[deepest].name).parent.parts, len(folders[deepest])
    root = above[: max(len(above) - depth, 0)]
    patterns = [repr(str(PurePosixPath(*root, *["*"] * at, "{label}"))) for at in range(depth)]
    raise InputError(
        f"it is not clear which folder is the label of {files[deepest].name}; give a pattern "
        f"such as {' or '.join(patterns)}, or --label-column none"
    )


def _matching(path: Path, archives: Archives) -> list[DataPath]:
    """Everything in a folder or an archive, or what a pattern matches."""
    root = next(each for each in (path, *path.parents) if each.exists())
    parts = path.relative_to(root).parts
    regex, fields = _as_regex("/".join(parts))
    found = []
    for name, opener in _within(root, "", parts, archives, set()):
        if not _HIDDEN.search(name) and (match := regex.fullmatch(name)):
            pairs = list(zip(fields, match.groups(), strict=True))
            told = {key: "/".join(text for k, text in pairs if k == key) for key in fields}
            found.append(DataPath((root / name).as_posix(), opener, told))
    if parts and not found:
        has = [*archives.files(root)] if root.is_file() else sorted(p.name for p in root.iterdir())
        raise InputError(f"no file matches {path}; {root} has {summary(has, 3) or 'none'}")
    return found


def _as_regex(pattern: str) -> tuple[re.Pattern[str], list[str]]:
    """It also matches all that lies in a matching folder. Returns the field of each group."""
    pieces, fields = [], []
    for at, part in enumerate(_WILD.split(pattern)):
        if at % 2 == 0:
            pieces.append(re.escape(part))
        elif part.startswith("{"):
            if part[1:-1] not in _FIELDS:
                raise InputError(f"a pattern may have {{label}} and {{stream}}, but not {part}")
            pieces.append("([^/]+)")
            fields.append(part[1:-1])
        else:
            pieces.append(_WILD_AS_REGEX.get(part, "[^/]*"))
    return re.compile(f"{''.join(pieces)}(?:/.*)?" if pattern else ".*", re.DOTALL), fields


def _within(
    path: Path, prefix: str, parts: Sequence[str], archives: Archives, seen: set[Path]
) -> Iterator[tuple[str, Opener]]:
    """The files in a folder or an archive. Only those folders are entered that `parts` allow."""
    if not path.is_dir():
        yield from ((prefix + name, opener) for name, opener in archives.files(path).items())
        return
    if path.resolve() in seen:  # through a link
        return
    seen.add(path.resolve())
    parts = () if parts and parts[0] == "**" else parts
    allowed, _ = _as_regex("".join(parts[:1]))
    for inner in sorted(path.iterdir()):
        if _HIDDEN.search(inner.name) or not allowed.fullmatch(inner.name):
            continue
        if inner.is_dir() or (inner.suffix.lower() == ".zip" and inner.is_file()):
            yield from _within(inner, f"{prefix}{inner.name}/", parts[1:], archives, seen)
        elif inner.is_file():
            yield prefix + inner.name, single_file(inner).open


def _is_model(file: DataPath) -> bool:
    if not file.name.endswith(".arrow"):
        return False
    with file.open() as stored:
        return b"sdstream.model" in stored.read(1 << 22)


def _stem(name: str) -> str:
    return _SUFFIX.sub("", name, count=1)
