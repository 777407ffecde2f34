import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import log_softmax, softmax

from sdstream.kernels import refreshing

WIDTH, PADDED, CLASSES, COUNT = 37, 64, 3, 25


class Problem:
    def __init__(self):
        random = np.random.default_rng(0)
        self.features = random.normal(1, 3, (COUNT, WIDTH)).astype(np.float32)
        self.codes = random.integers(CLASSES, size=COUNT)
        self.arrivals, self.penalties = random.integers(1000, size=COUNT), np.array([0.1, 0.1, 0.4])
        self.rows = np.zeros((2 + CLASSES, PADDED), np.float32)
        self.rows[0, :WIDTH], self.rows[1, :WIDTH] = 1, 0.5
        self.gains = np.zeros(PADDED, np.float32)
        self.gains[:WIDTH] = random.uniform(0.01, 0.05, WIDTH)
        self.z = np.zeros((COUNT, PADDED), np.float32)
        pairs = zip(self.features, self.z, strict=True)
        self.diagonal = np.array(
            [refreshing.standardise(f, self.rows, self.gains, 2.0, z) for f, z in pairs]
        )
        self.duals = np.zeros((COUNT, CLASSES), np.float32)
        self.intercept = np.zeros(CLASSES, np.float32)

    def descend(self, slots, penalties):
        held = self.z, np.column_stack([self.codes, self.diagonal, self.arrivals]), self.gains
        fitted = self.duals, self.rows, self.intercept
        refreshing.descend(slots, 1, 1000, penalties, np.ones(CLASSES), *held, *fitted)


def test_standardising_matches_numpy():
    problem = Problem()
    z = np.clip((problem.features - 1) / 2, -2, 2)
    np.testing.assert_allclose(problem.z[:, :WIDTH], z, rtol=1e-6)
    diagonal = z**2 @ problem.gains[:WIDTH] + refreshing.INTERCEPT_GAIN
    np.testing.assert_allclose(problem.diagonal, diagonal, rtol=1e-5)


def test_descent_reaches_the_minimum_that_a_general_optimiser_finds():
    problem = Problem()
    slots = np.tile(np.arange(COUNT), 300)
    problem.descend(slots, problem.penalties)

    z = np.column_stack([problem.z[:, :WIDTH], np.ones(COUNT)])
    gains = np.append(problem.gains[:WIDTH], refreshing.INTERCEPT_GAIN)
    counts_for = 0.5 ** ((1000 - problem.arrivals) / refreshing.HALF_LIFE)
    counts_for = np.maximum(counts_for, refreshing.LEAST_WEIGHT)
    for code in range(CLASSES):

        def loss(weights, code=code):
            short = np.maximum(1 - np.where(problem.codes == code, 1, -1) * (z @ weights), 0)
            penalties = problem.penalties[code] / counts_for
            return (weights**2 / gains).sum() + (short**2 / penalties).sum()

        found = np.append(problem.rows[2 + code, :WIDTH], problem.intercept[code])
        np.testing.assert_allclose(found, minimize(loss, np.zeros(WIDTH + 1)).x, atol=1e-4)


def test_an_infinite_penalty_takes_a_window_out_and_an_empty_slot_is_passed_over():
    problem, slots = Problem(), np.arange(COUNT)
    problem.codes[3] = -1
    problem.descend(slots, problem.penalties)
    assert problem.duals.any() and not problem.duals[3].any()
    problem.descend(slots, np.full(CLASSES, np.inf))
    assert not problem.duals.any()
    np.testing.assert_allclose(problem.rows[2:], 0, atol=1e-6)
    np.testing.assert_allclose(problem.intercept, 0, atol=1e-6)


def test_the_new_slot_comes_first_then_any_then_recent_ones():
    slots, draws = np.empty(5, np.int64), np.array([0, 0.999, 0, 0.999])
    refreshing.choose(draws, 7, 50, np.array([11, 12, 13]), 2, slots)
    assert slots.tolist() == [7, 0, 49, 11, 13]


def test_the_trend_is_a_running_frequency():
    priors = np.array([[0.5, 0.5], [1, 0]], np.float32)
    refreshing.follow_trend(priors, 1, 0.5, 0.1)
    np.testing.assert_allclose(priors, [[0.25, 0.75], [0.9, 0.1]])


def test_calibration_slopes_match_finite_differences():
    scores, trend = np.array([0.3, -1.0, 0.6]), np.array([0.2, 0.1, -0.3])
    served = softmax(3 * (scores + 0.5 * trend))
    then, offsets = np.empty(5, np.float32), np.empty(3, np.float32)
    refreshing.note_terms(np.array([trend + 0.3, [0.3] * 3], np.float32), 3.0, 0.5, offsets, then)
    np.testing.assert_allclose(offsets, 0.5 * trend, rtol=1e-5)

    def own(log_sharpness, lean):
        return log_softmax(2 * np.exp(log_sharpness) * (scores + lean * trend))[1]

    sharper, leaner = refreshing.calibration_slopes(served, 1, then, 2.0, -0.4)
    assert sharper == pytest.approx((own(1e-6, -0.4) - own(0, -0.4)) / 1e-6, rel=1e-4)
    assert 2 * leaner == pytest.approx((own(0, -0.4 + 1e-6) - own(0, -0.4)) / 1e-6, rel=1e-4)
