"""Open data as windows: a file of any format, or many of them."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from functools import cache
from os import PathLike
from typing import Any

from sdstream.errors import InputError
from sdstream.formats.batch import Recording, WholeFile, joined
from sdstream.formats.collection import Collection
from sdstream.formats.context import Context, Expected, ModelShape
from sdstream.formats.label_log import LabelLog
from sdstream.formats.labelling import Labeller
from sdstream.formats.opening import open_file, read_label_file
from sdstream.formats.options import Note, ReadOptions
from sdstream.formats.sources.paths import AnyPath, data_files, is_single, named_file, single_file
from sdstream.formats.sources.zips import Archives


def read(
    path: AnyPath | Sequence[AnyPath], *, model: ModelShape | None = None, **options: Any
) -> WholeFile:
    """Read data as `windows`, `labels`, `streams`, `starts`, `ends`, `channel_names` and `rate`.

    What each column was taken for, and what was left out, goes to the logger "sdstream".

    >>> with open("pump.csv", "w") as file:
    ...     _ = file.write("flow,label\\n" + "0.5,idle\\n" * 4 + "7.5,busy\\n" * 4)
    >>> data = read("pump.csv", window=4)
    >>> data.windows.shape, data.labels
    ((2, 1, 4), ['idle', 'busy'])

    Args:
        path: A file in any format of docs/your-data.md, or "-" for standard input. Or a folder,
            a zip archive, a pattern such as "data/{label}/{stream}_*.csv", or a list of these.
        model: Read as this model's file was read, and use its channels, window and hop.
        window, hop: Samples in a window, and from one window's start to the next.
        rate: The samples a second to bring the data to, or that data without times has.
        label_column, time_column, stream_column: A name, a number from 1, or "none".
        channel_column: Likewise, the column that names the channel of each row.
        channels: The columns to classify. By default, the other numeric ones.
        label_file: A table of labels, with the columns stream, start, end and label.
        unlabelled, missing: The labels that mean none, and the cells that mean a missing value.
        layout, header, skip, date_order, decimal, encoding, sheet: As the flags of these names.
    """
    note = logging.getLogger("sdstream").warning
    with open_recording(path, ReadOptions(**options), note, model) as recording:
        whole = vars(joined(list(recording)))
        return WholeFile(**whole, channel_names=recording.channel_names, rate=recording.rate)


@contextmanager
def open_recording(
    path: AnyPath | Sequence[AnyPath],
    options: ReadOptions,
    note: Note,
    model: ModelShape | None = None,
    labels: bool = True,
    rate_flag: str = "--rate",
    keeps_sparse: bool = False,
    assumed: ReadOptions | None = None,
) -> Iterator[Recording]:
    """Open data, or standard input for "-", to read it in pieces.

    `note` is told what was taken for what, and what was left out. With `labels` false the label
    column is only kept out of the channels. Messages call the option `rate` by its `rate_flag`.
    Samples get the window, hop and rate of `assumed` where nothing else gives them.
    """
    paths: list[Any] = list(path) if isinstance(path, list | tuple) and path else [path]
    if wrong := [each for each in paths if not isinstance(each, str | PathLike)]:
        raise InputError(
            f"read takes a file's path, not {type(wrong[0]).__name__}; pass windows straight to "
            "fit, or save a table of samples first, as with frame.to_parquet(path)"
        )
    note = cache(note)  # so that each is given once
    context = Context(options, note, Expected.of(model), labels, rate_flag, keeps_sparse)
    context = replace(context, assumed=assumed or context.assumed)
    if options.label_file is not None:
        options.refuse("data whose labels come from --label-file", "label_column")
        unlabelled = options.unlabelled or context.remembered("unlabelled")
        own = ReadOptions(unlabelled=unlabelled, date_order=options.date_order)
        labeller = Labeller(read_labels(options.label_file, own, note))
        context = replace(context, labels=False, labeller=labeller, labelled_outside=True)
    with closing(Archives()) as archives:
        if is_single(paths):
            opened = open_file(single_file(paths[0]), context)
        else:
            files = data_files(paths, archives, note, options.label_file)
            opened = Collection(files, context).opened()
        with opened as recording:
            if not recording.labelled:
                options.refuse("data without labels; see --label-column", "unlabelled")
            if context.labeller:
                recording = replace(recording, batches=context.labeller.summed_up(recording, note))
            yield recording


def read_labels(path: AnyPath, options: ReadOptions, note: Note) -> LabelLog:
    """Read a label file."""
    with closing(Archives()) as archives:
        return read_label_file(named_file(path, archives), Context(options, note))
