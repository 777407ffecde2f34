"""A late run that fills a gap is cut, judged and stored, apart from its stream's live windows."""

import numpy as np
import pytest

from sdstream import arrays, limits
from sdstream.daemon.journal import watches
from sdstream.sampling.coverage import cover, is_covered
from tests.daemon.in_memory import InMemory
from tests.daemon.test_readings import EPOCH, windows_of

WINDOW = 20
BEFORE, GAP, LIVE, LATER = range(2000), range(2000, 5600), range(5600, 5700), range(5700, 6000)
HEALTHY = np.random.default_rng(0).normal(size=(2, LATER.stop))


def faulty(start, stop):
    signal = HEALTHY.copy()
    signal[0, start:stop] *= 8
    return signal


class Logger(InMemory):
    """It has sent BEFORE and, after an outage, LIVE."""

    def __init__(self, folder, signal=HEALTHY, op="readings", before=BEFORE, **settings):
        usual = {"window": WINDOW, "rate": 1, "channels": ["a", "b"], "baseline_windows": 60}
        super().__init__(folder, silent_seconds=1e6, **usual | settings)
        self.signal, self.op = signal, op
        self.run(0.2)
        for steps in filter(None, (before, LIVE)):
            self.log(steps)
            self.settle()

    def log(self, steps, channels="ab", **fields):
        if self.op == "samples":
            fields |= {"stream": "pump", "values": self.signal[:, steps]}
            return self.ask("samples", times=EPOCH + np.array(steps), **fields)
        readings = [
            {"stream": "pump", "channel": name, "time": EPOCH + at, "value": self.signal[row, at]}
            for at in steps
            for row, name in enumerate("ab")
            if name in channels
        ]
        return self.ask("readings", readings=readings)

    def settle(self):
        self.run(13, step=1)

    def expected(self, *spans):
        return [
            (EPOCH + at, EPOCH + at + WINDOW - 1, self.signal[:, at : at + WINDOW].tolist())
            for span in spans
            for at in span[::WINDOW]
        ]

    def alarms(self):
        return self.ask("alarms", all=True)["alarms"]


def pieces(size):
    return [GAP[at : at + size] for at in range(0, len(GAP), size)]


@pytest.mark.parametrize("before", [BEFORE, range(0)])
def test_a_stored_hour_gives_its_180_windows_once(tmp_path, before):
    logger = Logger(tmp_path, before=before)
    for late in 0, 2 * len(GAP):
        dropped = logger.log(GAP)["dropped"]
        assert dropped.get("pump", {"late": 0})["late"] == late
        logger.settle()
        assert windows_of(logger) == logger.expected(before, GAP, LIVE)


@pytest.mark.parametrize("seed", range(3))
def test_pieces_in_any_order_with_repeats_and_crashes_lose_and_double_nothing(tmp_path, seed):
    logger, random = Logger(tmp_path), np.random.default_rng(seed)
    parts = [(steps, channel) for steps in pieces(131) for channel in "ab"] * 2
    parts.append((range(GAP.start - 50, GAP.start + 50), "ab"))
    for at in random.permutation(len(parts)):
        assert logger.log(*parts[at])["ok"]
        logger.run(1, step=1)
        if random.random() < 0.1:
            logger.start_gateway()
    logger.settle()
    assert windows_of(logger) == logger.expected(BEFORE, GAP, LIVE)


@pytest.mark.parametrize(("size", "order"), [(333, 1), (400, -1)])
def test_pieces_may_be_far_apart_in_time(tmp_path, size, order):
    logger = Logger(tmp_path)
    for steps in pieces(size)[::order]:
        logger.log(steps)
        logger.settle()
        logger.start_gateway()
        logger.log(steps)
    logger.settle()
    assert windows_of(logger) == logger.expected(BEFORE, GAP, LIVE)


WAYS = pytest.mark.parametrize(("op", "rate"), [("readings", 1), ("samples", 1), ("samples", None)])


@WAYS
def test_a_fault_in_it_is_one_alarm_that_is_never_open(tmp_path, op, rate):
    logger = Logger(tmp_path, faulty(4000, GAP.stop), op, rate=rate)
    for steps in pieces(450):
        logger.log(steps)
        logger.settle()
        assert logger.ask("status")["open_alarms"] == 0
        logger.start_gateway()
    (alarm,) = logger.alarms()
    assert (alarm["start"], alarm["end"]) == (EPOCH + 4000, EPOCH + GAP[-1])
    assert (alarm["cause"], alarm["windows"], alarm["ended_by"]) == ("unusual", 80, None)
    assert len(logger.events("alarm_raised")) == len(logger.events("alarm_cleared")) == 1
    assert logger.ask("acknowledge", alarm=1, label="rub")["changed"] == 40
    assert watches.load(logger.journal, "pump")[0].state.memory.faults == {}


@WAYS
def test_the_live_stream_goes_on_as_if_there_had_been_none(tmp_path, op, rate):
    def after(backfill):
        logger = Logger(tmp_path / str(len(backfill)), faulty(5640, 5900), op, rate=rate)
        logger.log(LATER[:7])
        for steps in backfill:
            logger.log(steps)
        logger.settle()
        (state,) = logger.ask("streams")["streams"]
        logger.log(LATER[7:])
        live = logger.ask("timeline", stream="pump", limit=20)["windows"]
        scores = [(each["prediction"]["start"], each["prediction"]["anomaly"]) for each in live]
        alarms = [(each["start"], each["end"], each["windows"]) for each in logger.alarms()]
        watch = watches.load(logger.journal, "pump")[0]
        learnt = arrays.encode((watch.learnt, watch.state.memory, watch.state.evidence))
        return state["anomaly"], scores, alarms, learnt, watch.slots.rows.tobytes()

    (tmp_path / "0").mkdir()
    (tmp_path / "4").mkdir()
    plain = after([])
    assert plain[2] == [(EPOCH + 5640, None, 13)]
    assert after(pieces(900)) == plain


def test_faults_in_two_backfills_are_two_alarms(tmp_path):
    logger = Logger(tmp_path, faulty(2400, 5400))
    for steps in range(2000, 2600), range(5200, 5600):
        logger.log(steps)
        logger.settle()
    spans = [(alarm["start"] - EPOCH, alarm["end"] - EPOCH) for alarm in logger.alarms()]
    assert spans == [(2400, 2599), (5200, 5399)]


def test_samples_that_step_back_to_where_there_is_no_gap_start_their_stream_again(tmp_path):
    logger = Logger(tmp_path, faulty(3000, 3400), "samples")
    for steps in range(1000, 3000), range(3000, 3400):
        logger.log(steps)
    assert [alarm["end"] for alarm in logger.alarms()] == [None]


@pytest.mark.parametrize("seed", range(5))
def test_the_covered_times_are_those_of_the_samples(seed):
    random, edges, sent = np.random.default_rng(seed), [], set()
    for start in random.integers(500, size=30):
        times = start + np.cumsum(random.choice([1, 1, 1, 5, -9], 12))
        edges = cover(edges, times.astype(float), 1, 1.5)
        sent.update(times.tolist())
    asked = np.arange(-200, 700)
    assert asked[is_covered(edges, asked + 0.3)].tolist() == sorted(sent)


def test_only_the_latest_gaps_are_kept():
    edges = cover([], 10.0 * np.arange(1000), 1, 1.5)
    is_gap = ~is_covered(edges, 10.0 * np.arange(999) + 5)
    assert np.flatnonzero(is_gap).tolist() == [*range(999 - limits.MAX_GAPS, 999)]
