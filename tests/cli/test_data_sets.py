"""Many files, rates and label files through the commands, with `preview` and `label`."""

import json
import os
import re
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.io import wavfile

import sdstream
from sdstream import limits
from sdstream.errors import InputError, RequestError
from sdstream.formats.options import ReadOptions
from sdstream.formats.ordering import in_order
from sdstream.formats.reader import open_recording, read_labels
from sdstream.wire.log_sending import send_log
from tests.cli.test_fit_predict_explain import records, run
from tests.daemons import Daemon
from tests.formats.recordings import text

NOON = 1_711_022_400
TONES = {"low": 0.02, "high": 0.08}  # in cycles a sample, at 1,000 samples a second


def save_tone(path, name, rate=1000):
    """Simulated: 0.4 s of a tone in noise."""
    path.parent.mkdir(exist_ok=True)
    phases = 2 * np.pi * TONES[name] * 1000 * np.arange(0.4 * rate) / rate
    noise = np.random.default_rng(len(name)).normal(0, 0.02, len(phases))
    wavfile.write(path, rate, (0.5 * np.sin(phases) + noise).astype("f4"))
    return path


@pytest.fixture(scope="module")
def tones(tmp_path_factory):
    """A folder for each class, with its model in it."""
    folder = tmp_path_factory.mktemp("tones")
    for name in TONES:
        save_tone(folder / name / f"{name}.wav", name)
    for _ in range(2):  # the second time, the model is there already
        run("fit", folder, "--window", 40, "--size", 32, "--no-recall", "-o", folder / "m.arrow")
    return folder


def test_a_folder_gives_a_model_that_knows_its_rate(tones):
    model = sdstream.load(tones / "m.arrow")
    assert (model.classes, model.rate, model.window) == (("high", "low"), 1000, 40)
    answers = records(run("predict", tones / "m.arrow", tones / "low", tones / "high"))
    assert [row["prediction"] for row in answers] == ["low"] * 10 + ["high"] * 10
    assert [row["stream"] for row in answers] == ["low"] * 10 + ["high"] * 10


@pytest.mark.parametrize("command", ["predict", "explain", "evaluate", "preview"])
def test_another_rate_is_named_with_the_models(tones, tmp_path, command):
    fast = save_tone(tmp_path / "fast.wav", "high", 4000)
    model = (
        [tones / "m.arrow"] if command in ("predict", "explain") else ["--model", tones / "m.arrow"]
    )
    arguments = [command, *model, fast, *["--labels", "none"] * (command == "evaluate")]
    assert re.search("4,000 samples a second.* the model has 1,000", run(*arguments).output)
    assert "stretched" not in run(*arguments, "--rate", 1000).output


def test_with_the_rate_the_answers_are_right_again(tones, tmp_path):
    fast = save_tone(tmp_path / "fast.wav", "high", 4000)
    wrong, right = (
        {row["prediction"] for row in records(run("predict", tones / "m.arrow", fast, *flags))}
        for flags in ([], ["--rate", 1000])
    )
    assert (wrong, right) == ({"low"}, {"high"})


def test_no_file_of_a_folder_is_overwritten(tones):
    with pytest.raises(InputError, match="would overwrite an input"):
        run("fit", tones, "--window", 40, "-o", tones / "low" / "low.wav")


def test_evaluate_says_that_data_is_sorted_by_class_and_can_take_it_at_once(tones):
    arguments = ["evaluate", tones, "--model", tones / "m.arrow", "--json"]
    assert re.search("sorted by class.* --at-once", run(*arguments).stderr)
    done = run(*arguments, "--at-once")
    assert "sorted by class" not in done.stderr
    assert json.loads(done.stdout)["windows"] == 20


@pytest.mark.parametrize(
    ("first_of_b", "options", "order"),
    [
        (NOON + 15, {}, "aabab"),
        (NOON + 15, {"time_column": "none"}, "ababa"),
        (NOON - 99, {}, "bbaaa"),
    ],
)
def test_streams_at_once_go_by_their_times_or_end_together(tmp_path, first_of_b, options, order):
    for name, first, count in [("a", NOON, 30), ("b", first_of_b, 20)]:
        rows = ([first + at, at % 7 + ord(name)] for at in range(count))
        (tmp_path / f"{name}.csv").write_text(text([["time", "x"], *rows]))
    with open_recording(tmp_path, ReadOptions(window=10, **options), print) as recording:
        (batch,) = in_order(recording, True, print)
    assert "".join(batch.streams) == order
    assert "".join(chr(int(window.min())) for window in batch.windows) == order


def test_preview_does_not_take_the_rest_of_a_pipe_for_the_whole():
    reader, writer = os.pipe()
    os.write(writer, text([["time", "x"], *([at, at % 7] for at in range(80))]).encode())
    os.close(writer)
    with os.fdopen(reader), pytest.raises(InputError, match="give --window"):
        run("preview", f"/dev/fd/{reader}")


def test_preview_shows_what_would_be_read_and_keeps_names_as_text(tmp_path):
    odd = "<img src=x>\x1b[2J"
    names = [odd, "ok", "0", "?!"]
    rows = (
        [at / 4, f"p{odd}", -9 if at == 3 else at % 7, "n", names[at // 20]] for at in range(80)
    )
    data, page = tmp_path / "data.csv", tmp_path / "page.html"
    data.write_text(text([["time", "stream", f"x{odd}", "remark", "label"], *rows]))
    flags = ["--unlabelled", "0", "--unlabelled", "?!", "--missing", "-9,ERR", "--html", page]
    shown = run("preview", data, *flags).stdout
    for expected in [
        "stream: 'stream'; label: 'label'",
        r"left out: 'remark' \(text\)",
        "missing values: 1",
        "windows +8 of 10 samples",
        "rate +4 samples a second",
        r"\(no label\) +4 +50.0%",
        "ok +2 +25.0%",
    ]:
        assert re.search(expected, shown)
    body = page.read_text().partition("<main>")[2].partition("</main>")[0]
    assert "data-figure" in body
    assert "\x1b" not in shown + body
    assert "<img" not in body


def test_label_sends_a_log_and_replay_names_its_own_flag_for_the_rate(tmp_path):
    log = tmp_path / "log.csv"
    log.write_text(
        "stream,start,end,label\np1,2024-03-21 12:00:00,,ok\n"
        "p1,2024-03-21 12:00:10,2024-03-21 12:00:19,worn\n"
        "p2,2024-03-21 12:00:20,2024-03-21 12:00:29,leak\nP3,2024-03-21 12:00:00,,ok\n"
    )
    (tmp_path / "fast.csv").write_text(text([["t", "x"], *([n / 2, n % 7] for n in range(40))]))
    with Daemon(tmp_path, window=10, rate=1) as daemon:
        daemon.serve()
        client, connect = daemon.client(), ["--connect", daemon.address]
        for stream in ("p1", "p2"):
            client.samples(np.arange(31.0) % 7, times=NOON + np.arange(31), stream=stream)
        done = [run("label", log, *connect) for _ in range(2)]
        labels = [(r.stream, r.label) for r in client.read(types=["label"])]
        replay = ["replay", tmp_path / "fast.csv", "--json", *connect]
        as_it_is, brought = run(*replay), run(*replay, "--sample-rate", 1, "--rate", 1000)
    assert labels == [("p1", "ok"), ("p1", "worn"), ("p1", "ok"), ("p2", "leak")]
    assert done[0].stdout == "labelled 4 windows, from 3 of 4 rows\n"
    assert "the daemon has no stream 'P3'" in done[0].stderr
    assert re.search("has 2 samples a second.* has 1 sample .* --sample-rate 1 ", as_it_is.stderr)
    assert [json.loads(each.stdout)["windows"] for each in (as_it_is, brought)] == [4, 2]


class Windows:
    """Stands for a daemon that has one window each second in each of its streams."""

    def __init__(self, count, *streams):
        self.times, self.names, self.labelled = NOON + np.arange(count), streams, []

    def streams(self):
        return [SimpleNamespace(stream=name) for name in self.names]

    def label_range(self, start, end, label, stream):
        inside = self.times[(start <= self.times) & (self.times <= end)]
        if not 0 < len(inside) <= limits.MAX_BATCH_WINDOWS:
            raise RequestError("refused", "too_large" if len(inside) else "unknown_window")
        self.labelled += inside.tolist()
        return len(inside)


def sent(folder, log, daemon):
    (folder / "log.csv").write_text(log)
    return send_log(daemon, read_labels(folder / "log.csv", ReadOptions(), print), print)


def test_an_interval_of_any_length_labels_each_window_once(tmp_path):
    daemon = Windows(3 * limits.MAX_BATCH_WINDOWS, "p1")
    assert sent(tmp_path, "start,end,label\n2024-03-21,,ok\n", daemon) == (len(daemon.times), 1)
    assert daemon.labelled == daemon.times.tolist()


@pytest.mark.parametrize(
    ("log", "message"),
    [
        ("start,end,label\n2024-03-21,,ok\n", "needs a column named stream"),
        ("stream,start_sample,end_sample,label\np1,0,9,ok\n", "needs times"),
        ("stream,start,end,label\np1,2020-01-01,2020-01-02,ok\n", "keeps no window at their times"),
    ],
)
def test_a_log_that_fits_no_window_is_refused(tmp_path, log, message):
    with pytest.raises(InputError, match=message):
        sent(tmp_path, log, Windows(5, "p1", "p2"))
