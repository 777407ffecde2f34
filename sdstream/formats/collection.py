"""Many files as one recording. Each is a stream, and each is read as the first one was."""

import re
from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from functools import partial
from itertools import chain

from sdstream.errors import InputError
from sdstream.formats.batch import NoWindowError, Recording, WindowBatch
from sdstream.formats.columns.vocabulary import LabelRank, label_rank
from sdstream.formats.context import Context, Expected
from sdstream.formats.opening import open_file
from sdstream.formats.options import Note
from sdstream.formats.sources.paths import DataPath, class_folders
from sdstream.text import listed

_FIGURES = re.compile(r"(?<!column )\d[\d,.]*")


class Collection:
    """Opens its files one after another."""

    def __init__(self, files: list[DataPath], context: Context) -> None:
        self._files, self._note = files, context.note
        self._notes = _FileNotes(context.note)
        self._labels = context.label_names()
        self._first: tuple[str, bool] | None = None  # its name, and whether it has labels
        self._left_out: list[NoWindowError] = []
        told = [file.fields["label"] for file in files if "label" in file.fields]
        self._path_labels = told if context.labels else []  # of each file
        if told:
            context.options.refuse("files whose pattern has {label}", "label_column", "label_file")
            if len(told) < len(files):
                raise InputError("one pattern has {label}, so every path needs it")
            context = replace(context, labels=False, labelled_outside=True)
        self._context = replace(context, in_class_folder=context.labels and _may_be_classes(files))
        example = ", ".join(f"{key} {text!r}" for key, text in files[0].fields.items())
        told_by_path = f"; {files[0].name} gives the {example}" if example else ""
        context.note(f"{len(files):,} file{'s' * (len(files) > 1)}{told_by_path}")

    @contextmanager
    def opened(self) -> Iterator[Recording]:
        with closing(self._parts()) as parts:
            first = next(parts, None)
            if first is None:
                raise self._left_out[0]
            labelled = first.labelled or bool(self._path_labels)
            yield replace(first, batches=self._batches(chain([first], parts)), labelled=labelled)

    def _batches(self, parts: Iterator[Recording]) -> Iterator[WindowBatch]:
        found = 0
        for recording in parts:
            try:
                for batch in recording:
                    found += len(batch)
                    yield batch
            except NoWindowError as error:
                self._left_out.append(error)
        self._notes.sum_up(len(self._files))
        if not found:
            raise self._left_out[0]
        if self._left_out:
            which = f"{len(self._left_out):,}, such as {self._left_out[0]}"
            self._note(f"warning: files left out because they give no window: {which}")

    def _parts(self) -> Generator[Recording, None, None]:
        """Each stays open until the next is asked for."""
        for number, file in enumerate(self._files):
            context = replace(self._context, note=partial(self._notes.add, file.name))
            with ExitStack() as cleanup:
                try:
                    recording = cleanup.enter_context(open_file(file, context))
                except NoWindowError as error:
                    self._left_out.append(error)
                    continue
                except InputError as error:
                    if self._first:
                        error.args = (f"{error}. A pattern can leave this file out",)
                    raise
                self._compare(file.name, recording)
                yield replace(recording, batches=map(partial(self._named, number), recording))

    def _compare(self, name: str, recording: Recording) -> None:
        """The first file decides how all are read, and whether their folders are the labels."""
        context = self._context
        if self._first is None:
            self._first = name, recording.labelled
            if context.labels and not context.options.label_column:
                self._choose_labels(recording)
            self._context = replace(context, model=context.model or Expected.of(recording, name))
        elif recording.labelled and not self._first[1]:
            raise InputError(
                f"{name} has labels of its own, but {self._first[0]} has none; name it "
                "first, or give a pattern with {label} to label all files by their paths"
            )
        elif self._first[1] and not recording.labelled:
            self._notes.add(name, "warning: no labels, though other files have them")

    def _choose_labels(self, first: Recording) -> None:
        note = self._note
        if first.labelled and len({file.place.parent for file in self._files}) > 1:
            column = first.reading.get("label_column", "")
            if (label_rank(column) or 0) > LabelRank.LIKELY and not self._context.model:
                raise InputError(
                    f"the label could be the folder or the column {column!r}; give a pattern "
                    f"such as 'FOLDER/{{label}}', or --label-column {column}"
                )
            note("labels: those in the files; a pattern with {label} takes the folders instead")
        elif not first.labelled and (folders := class_folders(self._files)):
            self._path_labels = folders
            names = listed(dict.fromkeys(folders))
            note(f"labels: the folders {names}; --label-column none ignores them")

    def _named(self, number: int, batch: WindowBatch) -> WindowBatch:
        """With the streams and the label that the file's path gives."""
        names = {name: self._files[number].stream_for(name) for name in set(batch.streams)}
        batch = replace(batch, streams=[names[name] for name in batch.streams])
        if not self._path_labels:
            return batch
        label = self._labels.name(self._path_labels[number])
        return replace(batch, labels=[label] * len(batch), minorities={})


def _may_be_classes(files: list[DataPath]) -> bool:
    try:
        return bool(class_folders(files))
    except InputError:  # several levels of folders could be
        return True


class _FileNotes:
    """Passes on each kind of message once, and in the end says how many more files had it."""

    def __init__(self, note: Note) -> None:
        self._note = note
        self._said: dict[str, dict[str, str]] = {}  # by the kind of message, and then by file

    def add(self, file: str, message: str) -> None:
        said = self._said.setdefault(_FIGURES.sub("N", message), {})
        if not said:
            warning = "warning: " * message.startswith("warning: ")
            self._note(f"{warning}{file}: {message.removeprefix(warning)}")
        said.setdefault(file, message)

    def sum_up(self, files: int) -> None:
        """What all files say alike is how they are read, and needs no count."""
        for said in self._said.values():
            if len(said) > 1 and (len(said) < files or len(set(said.values())) > 1):
                file, message = next(reversed(said.items()))
                self._note(f"likewise in {len(said):,} files, the last being {file}: {message}")
