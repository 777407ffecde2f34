import numpy as np
from scipy.optimize import approx_fprime, minimize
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
        facts = np.zeros((COUNT, 3))
        refreshing.hold(self.features, np.arange(COUNT), self.rows, self.gains, 2.0, self.z, facts)
        self.diagonal = facts[:, refreshing.DIAGONAL]
        self.duals = np.zeros((COUNT, CLASSES), np.float32)
        self.intercept = np.zeros(CLASSES, np.float32)

    def descend(self, slots, penalties):
        held = self.z, np.column_stack([self.codes, self.diagonal, self.arrivals]), self.gains
        fitted = self.duals, self.rows, self.intercept
        refreshing.descend(slots, 1, 1000, 250.0, 0.1, penalties, np.ones(CLASSES), *held, *fitted)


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
    counts_for = 0.5 ** ((1000 - problem.arrivals) / 250)
    counts_for = np.maximum(counts_for, 0.1)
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


def test_a_correction_reaches_the_weighted_ridge_solution():
    random = np.random.default_rng(0)
    sketches = random.normal(0, 0.1, (COUNT, 128)).astype(np.float32)
    targets = random.normal(size=(COUNT, CLASSES)).astype(np.float32)
    own, duals, weights = (
        random.permutation(COUNT)[:20],
        0 * targets,
        np.zeros((3, 128), np.float32),
    )
    refreshing.correct(own, random.random(5000), 0.3, 4.0, sketches, targets, duals, weights)
    counts_for = np.maximum(0.5 ** (np.arange(20)[::-1] / 4), refreshing.LEAST_WEIGHT)
    weighted = sketches[own].T * counts_for
    exact = np.linalg.solve(weighted @ sketches[own] + 0.3 * np.eye(128), weighted @ targets[own])
    np.testing.assert_allclose(weights.T, exact, atol=1e-4)


def test_softmax_slopes_and_bends_match_finite_differences():
    terms = np.random.default_rng(0).normal(size=(3, 5)).astype(np.float32)
    weights, slopes, bends = np.array([0.8, 2.0, 0.3]), np.empty(3), np.zeros((3, 3))
    refreshing.softmax_slopes(terms, weights, 2, slopes, bends)
    numeric = approx_fprime(weights, lambda w: log_softmax(w @ terms)[2])
    np.testing.assert_allclose(slopes, numeric, atol=1e-5)
    np.testing.assert_allclose(
        bends, np.cov(terms, aweights=softmax(weights @ terms), ddof=0), 1e-4
    )
