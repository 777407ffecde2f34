"""Many files as one recording. Each is a stream, and each is read as the first one was."""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial

import numpy as np

from sdstream.errors import InputError
from sdstream.formats.batch import NoWindowError, Recording, WindowBatch, joined
from sdstream.formats.context import Context
from sdstream.formats.labelling import Labeller, LogUse
from sdstream.formats.memory import Expected
from sdstream.formats.opening import open_file
from sdstream.formats.options import Note, is_none
from sdstream.formats.paths import DataPath, class_folders
from sdstream.formats.table import summary
from sdstream.labels import Label

_FIGURES = re.compile(r"(?<![\w'])\d[\d,.]*(?![\w'])")


class Collection:
    """Opens its files one after another. Files that differ only in {channel} count as one."""

    def __init__(self, files: list[DataPath], context: Context, use: LogUse | None) -> None:
        self._context, self._use = context, use
        self._notes = _FileNotes(context.note)
        self._groups = _grouped(files)
        self._labels = context.label_names()
        self._first: Recording | None = None
        self._first_name = ""
        self._is_told = any("label" in file.fields for file in files)
        options = context.options
        if self._is_told:
            options.refuse("files whose pattern has {label}", "label_column", "label_file")
        self._may_use_folders = context.labels and not (self._is_told or use or options.label_column)
        self._folders: list[str] | None = None
        self._left_out: list[NoWindowError] = []
        context.note(f"{len(files):,} file{'s' * (len(files) > 1)}{_example(files[0])}")

    @contextmanager
    def opened(self) -> Iterator[Recording]:
        with ExitStack() as cleanup:
            parts = self._parts()
            cleanup.callback(parts.close)
            first = next(parts, None)
            if first is None:
                raise self._left_out[0]
            labelled = first.labelled or self._folders is not None
            labelled = labelled or (self._is_told and self._context.labels)
            yield replace(first, batches=self._batches(first, parts), labelled=labelled)

    def _batches(self, first: Recording, others: Iterator[Recording]) -> Iterator[WindowBatch]:
        count, shapes = 0, set()
        for recording in chain([first], others):
            try:
                for batch in recording:
                    count += len(batch)
                    shapes.add(len(batch.windows[0]))
                    if len(shapes) > 1:
                        raise InputError(
                            f"the files differ in their number of channels, {min(shapes)} and "
                            f"{max(shapes)}; choose among the files with a pattern"
                        )
                    yield batch
            except NoWindowError as error:
                self._left_out.append(error)
        self._notes.sum_up()
        if not count:
            raise self._left_out[0]
        if self._left_out:
            self._context.note(
                f"files left out because they give no window: {len(self._left_out):,}, such as "
                f"{self._left_out[0]}"
            )

    def _parts(self) -> Generator[Recording, None, None]:
        """Each stays open until the next is asked for."""
        for number, group in enumerate(self._groups):
            with ExitStack() as cleanup:
                try:
                    recording = self._open(group, cleanup)
                except NoWindowError as error:
                    self._left_out.append(error)
                    continue
                label = self._label_of(number, recording)
                named = map(partial(_renamed, group[0], label), recording)
                yield replace(recording, batches=named)

    def _open(self, group: list[DataPath], cleanup: ExitStack) -> Recording:
        context = self._context
        is_split = "channel" in group[0].fields
        model = None if is_split else context.model or self._like_the_first()
        if is_split and context.model and context.model.hop and not context.options.window:
            hop = context.options.hop or context.model.hop
            context = context.with_options(window=context.model.window, hop=hop)
        is_outside = bool(self._use or self._is_told)
        recordings = []
        for file in group:
            own = replace(
                context,
                note=partial(self._notes.add, file.name),
                model=model,
                labels=context.labels and not is_outside,
                labeller=Labeller(self._use, file) if self._use and file is group[0] else None,
                labelled_outside=is_outside or (is_split and context.model is not None),
            )
            recordings.append(cleanup.enter_context(open_file(file, own)))
        if is_split:
            return side_by_side(group, recordings, self._context)
        return recordings[0]

    def _like_the_first(self) -> Expected | None:
        if (first := self._first) is None or first.channels is None:
            return None
        shape = first.channels, first.channel_names, first.window, first.hop
        return Expected(*shape, (), first.rate, first.reading, self._first_name)

    def _label_of(self, number: int, recording: Recording) -> list[Label | None]:
        """The label that a path gives, in a list that is empty where the file has its own."""
        file = self._groups[number][0]
        if self._first is None:
            self._first, self._first_name = recording, file.name
            if self._may_use_folders:
                self._choose_labels(recording)
        elif self._folders and recording.labelled:
            raise InputError(
                f"{file.name} has labels of its own, but {self._first_name} has none; name only "
                "the files that have, or give a pattern with {label} to label all by their paths"
            )
        elif self._first.labelled and not recording.labelled:
            self._notes.add(file.name, "warning: no labels, though other files have them")
        text = self._folders[number] if self._folders else file.fields.get("label")
        if text is None or not self._context.labels:
            return []
        return [self._labels.names[self._labels.code(text)]]

    def _choose_labels(self, first: Recording) -> None:
        if first.labelled:
            if len({file.name.rpartition("/")[0] for file, *_ in self._groups}) > 1:
                self._context.note(
                    "labels: those in the files; a pattern with {label} takes the folders instead"
                )
        elif folders := class_folders([group[0] for group in self._groups]):
            self._folders = folders
            self._context.note(
                f"labels: the folders {summary([*map(repr, dict.fromkeys(folders))])}; "
                "--label-column none ignores them"
            )


def _example(file: DataPath) -> str:
    told = ", ".join(f"{key} {text!r}" for key, text in file.fields.items())
    return f"; {file.name} gives the {told}" if told else ""


def _renamed(file: DataPath, label: list[Label | None], batch: WindowBatch) -> WindowBatch:
    names = {name: file.stream_for(name) for name in set(batch.streams)}
    streams = [names[name] for name in batch.streams]
    return replace(batch, streams=streams, labels=label * len(batch) or batch.labels)


def _grouped(files: list[DataPath]) -> list[list[DataPath]]:
    groups: dict[str, list[DataPath]] = {}
    for file in files:
        groups.setdefault(file.group or file.name, []).append(file)
    return list(groups.values())


class _FileNotes:
    """Passes on what the first file says, and of the others only what is new."""

    def __init__(self, note: Note) -> None:
        self._note = note
        self._files: dict[str, set[str]] = {}  # by the kind of message
        self._firsts: dict[str, str] = {}

    def add(self, file: str, message: str) -> None:
        is_usual = message.startswith(_USUAL)
        kind = message if is_usual else _FIGURES.sub("N", message)
        if kind not in self._files:
            warning = "warning: " * message.startswith("warning: ")
            self._note(f"{warning}{file}: {message.removeprefix(warning)}")
        files = self._files.setdefault(kind, set())
        if not is_usual:
            files.add(file)

    def sum_up(self) -> None:
        for kind, files in self._files.items():
            if len(files) > 1:
                self._note(f"in {len(files):,} files: {kind.partition(';')[0]}")
