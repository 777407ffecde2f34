"""Which faults of a simulated pump raise an alarm, how many, and how those end."""

import numpy as np
import pytest

from sdstream import arrays
from sdstream.monitoring.anomaly.baseline import Learnt
from sdstream.monitoring.watch import WatchState
from tests.monitoring.watching import NAMES, Plant, assert_raised, roughen, steady

SEEDS = range(3)


def scaled(windows, gains):
    return 50 + (windows - 50) * np.reshape(gains, (-1, 1, 1))


@pytest.mark.parametrize("channels", [1, 2, 13])
@pytest.mark.parametrize("seed", SEEDS)
def test_a_steady_machine_raises_nothing(channels, seed):
    assert Plant().send(steady(3000, channels, seed)).spans() == []


@pytest.mark.parametrize(
    ("settings", "seconds", "raised", "cleared"),
    [
        ({}, 0, 503, 539),
        ({}, 0.05, 503, 539),
        ({}, 30, 501, 539),
        ({}, 60, 500, 539),
        ({"on_delay": 7}, 60, 506, 539),
        ({"on_delay": 1, "off_delay": 25}, 0, 500, 554),
    ],
)
def test_an_alarm_takes_four_windows_or_a_minute_unless_a_delay_is_set(
    settings, seconds, raised, cleared
):
    windows = roughen(steady(700), np.s_[500:530])
    plant = Plant(**settings).send(windows, seconds=seconds)
    assert plant.spans() == [("unusual", raised, cleared)]
    (alarm,) = plant.alarms_of()
    assert (alarm.start, alarm.end, alarm.ended_by) == (500, 529, None)


def test_one_window_of_a_minute_raises_an_alarm_that_soon_clears():
    plant = Plant().send(roughen(steady(600), 500), seconds=60)
    assert plant.spans() == [("unusual", 500, 503)]


@pytest.mark.parametrize("seed", SEEDS)
def test_a_gross_fault_in_every_third_window_raises_one_alarm(seed):
    plant = Plant().send(roughen(steady(900, seed=seed), np.s_[500::3]))
    assert_raised(plant, ("unusual", 500, 540))
    assert plant.spans()[0][2] is None


def test_a_lone_odd_window_now_and_then_raises_nothing():
    assert Plant().send(roughen(steady(1500), np.s_[300::100])).spans() == []


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("later", [540, 900])
def test_an_open_alarm_hides_no_fault_in_another_channel(later, seed):
    windows = roughen(steady(1000, seed=seed), np.s_[500:], channel=0)
    plant = Plant(NAMES).send(roughen(windows, np.s_[later:], channel=1))
    assert_raised(plant, ("unusual", 500, 505), ("unusual", later, later + 5))
    assert [alarm.channels[0] for alarm in plant.alarms_of()] == ["flow", "pressure"]


@pytest.mark.parametrize("seed", SEEDS)
def test_an_open_alarm_hides_no_further_event_in_its_own_channel(seed):
    windows = roughen(steady(1000, seed=seed), np.s_[500:], by=1.5)
    plant = Plant().send(roughen(windows, np.s_[900:920], by=20))
    assert_raised(plant, ("unusual", 500, 505), ("unusual", 900, 905))
    assert plant.spans()[-1][2] is None


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("step", [-30, 3, 1000])
def test_a_harmless_step_in_level_settles_and_a_later_fault_is_caught(step, seed):
    windows = roughen(steady(1500, seed=seed), np.s_[1200:1230])
    windows[500:, 1] += step
    plant = Plant().send(windows)
    assert_raised(plant, ("unusual", 500, 505), ("unusual", 1200, 1205))
    settled, fault = plant.alarms_of()
    assert settled.ended_by == "settled" and plant.cleared[settled.alarm] < 600
    assert not settled.acknowledged
    assert np.mean(np.array(plant.scores["pump"][1000:1200]) >= 1000) < 0.02
    assert 1230 <= plant.cleared[fault.alarm] < 1300


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("gain", [1.5, 4])
def test_a_rise_in_size_does_not_settle(gain, seed):
    gains = np.where(np.arange(3000) < 500, 1, gain)
    plant = Plant().send(scaled(steady(3000, seed=seed), gains))
    assert_raised(plant, ("unusual", 500, 510))
    assert plant.spans()[0][2] is None


def test_a_rise_in_size_does_not_settle_for_coming_with_a_step_in_level():
    windows = roughen(steady(1500), np.s_[500:])
    windows[500:, 0] += 20
    plant = Plant().send(windows)
    assert_raised(plant, ("unusual", 500, 505))
    assert plant.spans()[0][2] is None


def test_a_step_that_was_named_a_fault_does_not_settle():
    windows = steady(1000)
    windows[500:, 1] += 5
    plant = Plant().send(windows[:510])
    plant.give_verdict(plant.alarms_of()[0], "blockage")
    assert plant.send(windows[510:]).spans() == [("unusual", 503, None)]


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("span", [100, 2500])
@pytest.mark.parametrize("growth", [np.linspace, np.geomspace])
def test_one_fault_that_grows_is_one_alarm(growth, span, seed):
    gains = np.concatenate([np.ones(500), growth(1, 20, span)])
    plant = Plant().send(scaled(steady(500 + span, seed=seed), gains))
    assert_raised(plant, ("unusual", 500, 510 + span // 5))
    assert plant.spans()[0][2] is None


@pytest.mark.parametrize("first", [200, 600, 650, 1300])
@pytest.mark.parametrize("spell", [1, 2])
def test_a_machine_that_alternates_between_two_states_is_usual_in_both(first, spell):
    windows = steady(first + 600)
    is_loaded = np.arange(len(windows)) // spell % 2 == 1
    windows[is_loaded] = 3 * windows[is_loaded] - 80
    plant = Plant(baseline_windows=first).send(windows)
    assert plant.spans() == []
    assert np.mean(np.array(plant.scores["pump"][first:]) >= 1000) < 0.01


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(("day", "spell", "first"), [(96, 6, 200), (144, 5, 432), (288, 8, 2016)])
def test_a_short_daily_start_up_is_usual_and_a_fault_is_not(day, spell, first, seed):
    count = first + 10 * day
    windows = steady(count, seed=seed)
    is_starting = np.arange(count) % day < spell
    windows[is_starting] = 3 * windows[is_starting] - 110
    plant = Plant(baseline_windows=first).send(roughen(windows, np.s_[-30:]))
    assert_raised(plant, ("unusual", count - 30, count - 25))


def test_a_sender_of_garbage_changes_nothing_for_another_stream():
    garbage = np.random.default_rng(0).integers(0, 1 << 16, (201, 2, 30)).astype(float)
    windows = roughen(steady(600), np.s_[500:560])
    alone = Plant().send(windows)
    after = Plant().send(garbage, "test").send(windows)
    assert_raised(after, ("unusual", 500, 505))
    assert after.scores["pump"] == alone.scores["pump"]


def test_a_verdict_on_a_fault_is_taken_back_exactly():
    windows = roughen(steady(1200), np.r_[500:530, 900:930])
    told = Plant().send(windows[:600])
    told.give_verdict(told.alarms_of()[0], "cavitation")
    told.send(windows[600:700])
    told.give_verdict(told.alarms_of()[0], None)
    assert told.send(windows[700:]).stored() == Plant().send(windows).stored()


def test_more_sensitivity_catches_slighter_faults():
    def is_caught(gain, sensitivity):
        gains = np.where(np.arange(530) < 500, 1, gain)
        plant = Plant(sensitivity=sensitivity).send(scaled(steady(530), gains))
        return any(raised >= 500 for _, raised, _ in plant.spans())

    caught = [[is_caught(gain, each) for gain in (1.17, 1.6, 20)] for each in (0.2, 1, 1.2)]
    assert caught == [[False, False, True], [False, True, True], [True, True, True]]


def test_sensitivity_multiplies_the_score():
    plain = np.array(Plant().send(steady(400)).scores["pump"][200:])
    halved = np.array(Plant(sensitivity=0.5).send(steady(400)).scores["pump"][200:])
    is_usual = plain < 1000  # what is new to the memory is lifted to the limit
    assert is_usual.mean() > 0.98
    np.testing.assert_array_equal(halved[is_usual], plain[is_usual] // 2)


def eventful(seed):
    """Four channels, with a step, faults, dropouts, a total and a sensor that is fitted later."""
    windows = roughen(steady(900, 4, seed), np.r_[300:330, 640:760:3])
    windows[:, 2] = np.cumsum(windows[:, 2]).reshape(900, -1)
    windows[:150, 3] = np.nan
    windows[400:, 0] += 8
    windows[520:540, 0] = 0
    windows[600:610, 3] = np.nan
    return roughen(windows, np.s_[820:], channel=0)


@pytest.mark.parametrize(("seed", "overlap", "seconds"), [(0, 1, 0), (1, 2, 0), (2, 1, 600)])
def test_neither_batches_nor_restarts_nor_other_streams_change_anything(seed, overlap, seconds):
    windows = eventful(seed)
    whole = Plant(overlap=overlap, baseline_windows=100).send(windows, seconds=seconds)
    parted = Plant(overlap=overlap, baseline_windows=100)
    cuts = np.cumsum(np.random.default_rng(seed).choice([1, 1, 1, 2, 7, 40], 200))
    for batch in np.split(windows, cuts[cuts < len(windows)]):
        parted.send(batch, seconds=seconds).send(steady(1, 4, len(batch)), "other")
        state, learnt, _ = parted.stored()
        parted.watches["pump"].state = arrays.decoder(WatchState)(state)
        parted.watches["pump"].learnt = arrays.decoder(Learnt)(learnt)
    assert {cause for cause, _, _ in whole.spans()} == {"unusual", "sensor"}
    assert parted.scores["pump"] == whole.scores["pump"]
    assert parted.spans() == whole.spans()
    assert sorted(parted.events["pump"]) == sorted(whole.events["pump"])
    for one, other in zip(parted.alarms_of(), whole.alarms_of(), strict=True):
        for name in "reason", "start", "end", "windows", "anomaly", "channels", "ended_by":
            assert getattr(one, name) == getattr(other, name)
    assert parted.stored()[1:] == whole.stored()[1:]


@pytest.mark.parametrize(("channels", "most"), [(2, 64_000), (50, 512_000)])
@pytest.mark.parametrize(("first", "length"), [(200, 30), (1500, 128)])
def test_a_streams_state_stays_small(channels, most, first, length):
    windows = steady(first + 300, channels, length=length)
    windows[first + 100 :, 0] += 5
    plant = Plant(baseline_windows=first)
    sizes = []
    for batch in np.split(roughen(windows, np.s_[-100:]), [first - 1, first + 110]):
        sizes.append(sum(map(len, plant.send(batch).stored())))
    watch = plant.watches["pump"]
    baseline = watch.baseline(plant.kind)
    for alarm in range(30):
        baseline.teach([*windows[:4] + 9 * alarm], alarm)
    watch.learnt = baseline.learnt
    assert max(*sizes, sum(map(len, plant.stored()))) <= most
