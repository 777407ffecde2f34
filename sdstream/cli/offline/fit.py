"""sdstream fit: learn a model from a file, with or without labels."""

import math
import time
import warnings
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, cast

import typer

import sdstream
from sdstream.cli.configuring import flag, with_flags
from sdstream.cli.reading import DataFiles, Scheduler, check_output, reads_labelled_data
from sdstream.cli.terminal import note, progress
from sdstream.formats.options import ReadOptions
from sdstream.labels import Label
from sdstream.text import listed, summary

if TYPE_CHECKING:
    from sdstream.formats.batch import Recording, WindowBatch

_LOST_RECALL = 0.5
_RARE = 1.5  # a class is rare beside one that has so many times its windows

_OUTPUT = typer.Option("--output", "-o", metavar="MODEL", help="The model file to write.")
_NO_RECALL = typer.Option("--no-recall", help="Skip the further fits that measure recall.")
_WEIGHTS = "balanced, so that a rare class is not lost, or LABEL=WEIGHT,..."
_OPTIONS = {
    "method": flag(str, "M", "multiscale or classic. [default: multiscale]"),
    "seed": flag(int, "S", "One seed gives one model. [default: 0]"),
    "class_weight": flag(str, "WEIGHTS", _WEIGHTS),
    "size": flag(int, "N", "Shapelets to keep (multiscale)."),
    "paa_ratio": flag(float, "R", "For classic. Default: tuned on the data."),
    "percentile": flag(float, "P", "For classic. Default: tuned on the data."),
    "time_limit": flag(float, "SECONDS", "Then keep the best model so far."),
    "threads": flag(int, "N", "The result does not depend on it. [default: 1]"),
    "scheduler": Scheduler,
}


@reads_labelled_data
@with_flags("options", dict, _OPTIONS)
def fit(
    files: DataFiles,
    output: Annotated[Path, _OUTPUT],
    reading: ReadOptions,
    options: dict[str, Any],
    no_recall: Annotated[bool, _NO_RECALL] = False,
) -> None:
    """Learn a model from a file, and measure each class's recall on held-out windows.

    Every model tells how unusual a window is. Without labels it does only that, so fit it on a
    healthy machine.

    Examples:
      sdstream fit recording.csv --window 100 -o model.arrow
      sdstream fit folder_per_class/ --window 2048 -o model.arrow
      sdstream fit plant.csv --rate 1/60 --window 30 --label-file log.csv -o model.arrow
      sdstream fit GunPoint_TRAIN.tsv -o model.arrow --method classic
      sdstream fit healthy.csv --window 100 --label-column none -o model.arrow
    """
    from sdstream.class_weights import parse_class_weight
    from sdstream.conversion import CHANNELS_LAST
    from sdstream.formats.reader import open_recording

    given = {name: value for name, value in options.items() if value is not None}
    if "class_weight" in given:
        given["class_weight"] = parse_class_weight(given["class_weight"])
    check_output(output, *files, reading.label_file)
    with open_recording(files, reading, note) as recording:
        training = _training_windows(recording)
    labels = None if training.labels[0] is None else training.labels

    started = time.monotonic()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", CHANNELS_LAST)  # the reader knows better, and has said
        with progress("fitting") as report:
            model = sdstream.fit(
                training.windows,
                labels,
                **given,
                channel_names=recording.channel_names,
                window=recording.window,
                hop=recording.hop,
                rate=recording.rate,
                progress=report,
            )
        replace(model, reading=recording.reading).save(output)
        _report(model, training)
        note(f"wrote {output} after {time.monotonic() - started:.1f} s")
        if len(model.classes) < 2:
            note(_without_classifier(model))
        elif not no_recall:
            deadline = started + given.get("time_limit", math.inf)
            recall = _held_out_recall(training, recording.overlapping, given, deadline)
            _report_recall(recall, is_weighted="class_weight" in given)


def _training_windows(recording: "Recording") -> "WindowBatch":
    """The windows that have a label, or all where none has."""
    from sdstream.formats.batch import joined

    batches: list[WindowBatch] = []
    total, has_labels = 0, False
    with progress("reading") as report:
        for batch in recording:
            labelled = [at for at, label in enumerate(batch.labels) if label is not None]
            if labelled and not has_labels:
                batches, has_labels = [], True
            batches.append(batch.take(labelled) if has_labels else batch)
            report(total := total + len(batch), None)
    training = joined(batches)
    if len(training) < total:
        note(f"windows left out because they have no label: {total - len(training):,}")
    return training


def _report(model: "sdstream.Model", training: "WindowBatch") -> None:
    sizes = [f"{label} ({count:,})" for label, count in Counter(training.labels).most_common()]
    if not model.classes:
        note(f"{len(training):,} windows without labels")
        return
    classes = "1 class" if len(model.classes) == 1 else f"{len(sizes)} classes"
    note(f"{len(training):,} windows of {classes}: {summary(sizes)}")
    if len(model.classes) == 1:
        return
    counts = model.counts
    drawn = counts["accepted"] + counts["refused"] + counts["rejected"]
    note(
        f"{model.method}: kept {len(model.shapelets):,} shapelets of {drawn:,} candidate shapes "
        f"({counts['refused']:,} were too like another, {counts['rejected']:,} added too little)"
    )


def _without_classifier(model: "sdstream.Model") -> str:
    """The last line, so that whoever only forgot or mistook --label-column notices."""
    if model.classes:
        return (
            f"warning: every label is {model.classes[0]!r}, so this model gives every window that "
            "class, and only its anomaly score tells windows apart. For a classifier, give labels "
            "of two classes; see --label-column"
        )
    return (
        "found no labels, so this model is an anomaly detector and no classifier: it takes all of "
        "these windows as usual. If the file has labels, name them with --label-column"
    )


def _held_out_recall(
    training: "WindowBatch", overlapping: int, options: dict[str, Any], deadline: float
) -> dict[str, tuple[int, int]]:
    """Fit again on parts of the windows, for as long as the time limit allows."""
    from sdstream.shapelets.held_out import held_out_recall

    def go_on(done: int, total: int) -> None:
        if time.monotonic() > deadline:
            note("the time limit ends the measuring of recall")
            raise TimeoutError
        report(done, total)

    labels = cast(list[Label], training.labels)
    options = options | {"time_limit": None, "progress": go_on}
    with progress("measuring recall") as report:
        return held_out_recall(training.windows, labels, training.streams, overlapping, options)


def _report_recall(recall: dict[str, tuple[int, int]], is_weighted: bool) -> None:
    measured = {name: right / asked for name, (right, asked) in recall.items() if asked}
    if not measured:
        note("recall was not measured: no windows could be held out")
        return
    note("held-out recall:")
    for name, (right, asked) in recall.items():
        share = f"{measured[name]:.2f}" if asked else "   -"
        note(f"  {share}  {name} ({f'{right:,} of {asked:,}' if asked else 'too few to hold out'})")
    if lost := [name for name, share in measured.items() if share < _LOST_RECALL]:
        most = max(asked for _, asked in recall.values())
        is_rare = any(_RARE * recall[name][1] <= most for name in lost)
        advice = "more labelled windows, or another --window, may help"
        if is_rare and not is_weighted:
            advice = "--class-weight balanced makes a rare class count as much as a common one"
        note(f"warning: most windows of {listed(lost)} are missed; {advice}")
