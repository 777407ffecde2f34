import dataclasses
from concurrent.futures import ThreadPoolExecutor

import msgspec
import numpy as np
import pytest

import sdstream
from sdstream import InputError
from sdstream.shapelets import serving
from sdstream.shapelets.explanation import Explanation
from tests.planted import METHODS, WAVE, planted

OFFSET, SIZE = 500, 20
X, Y, _ = planted(60, channels=2)
TESTS, LABELS, STARTS = planted(300, channels=2, seed=1)
X, TESTS = X * SIZE + OFFSET, TESTS * SIZE + OFFSET


@pytest.fixture(scope="module", params=METHODS)
def model(request):
    return sdstream.fit(X, Y, channel_names=["idle", "busy"], **METHODS[request.param])


def test_the_named_blocks_make_up_a_heads_input(model):
    features, blocks = model.discovery.features(TESTS), model.discovery.blocks
    assert (
        list(blocks) == ["shapelets", "summaries", "intervals"][: 2 + (model.method != "classic")]
    )
    np.testing.assert_array_equal(np.hstack([features[:, b] for b in blocks.values()]), features)
    np.testing.assert_array_equal(features[:, blocks["shapelets"]], model.transform(TESTS))
    assert features[:, blocks["summaries"]].shape[1] == 5 * model.channels


def test_an_answer_depends_on_neither_its_batch_nor_the_threads(model):
    together = model.predict_proba(TESTS)
    alone = np.concatenate([model.predict_proba([window]) for window in TESTS])
    np.testing.assert_array_equal(alone, together)
    np.testing.assert_array_equal(model.predict_proba(TESTS, threads=3), together)
    np.testing.assert_array_equal(model.transform(TESTS, threads=3), model.transform(TESTS))
    among_others = model.predict_proba([TESTS[1, :, :9], TESTS[0], np.tile(TESTS[2], 3)])
    np.testing.assert_array_equal(among_others[1], together[0])
    np.testing.assert_array_equal(model.predict(TESTS), together.argmax(axis=1))
    np.testing.assert_allclose(together.sum(axis=1), 1, rtol=1e-12)


def test_threads_may_share_a_model(model):
    with ThreadPoolExecutor(4) as pool:
        answers = list(pool.map(model.predict_proba, np.split(TESTS, 30)))
    np.testing.assert_array_equal(np.concatenate(answers), model.predict_proba(TESTS))


@pytest.mark.parametrize("nothing", [[], TESTS[:0]])
def test_no_windows_get_no_answers(model, nothing):
    assert model.predict(nothing).shape == (0,)
    assert model.predict_proba(nothing).shape == serving.answer(model, nothing).shape == (0, 2)
    assert model.transform(nothing).shape == (0, model.transform(X).shape[1])


def test_a_model_cannot_be_changed(model):
    with pytest.raises(dataclasses.FrozenInstanceError):
        model.classes = (1, 0)
    model.counts.clear()
    assert (model.counts["windows"], model.counts["accepted"]) == (60, len(model.shapelets))


def test_the_anomaly_score_is_under_one_until_the_sensor_changes(model):
    assert np.mean(model.anomaly(TESTS) >= 1) < 0.05
    assert model.anomaly(TESTS * 8).min() > 2


def test_contributions_add_up_to_the_score(model):
    for top in 0, 3, 10_000:
        explanation = model.explain(TESTS[1], top=top)
        contributions = [match.contribution for match in explanation.matches]
        assert len(contributions) == min(top, len(model.shapelets))
        assert contributions == sorted(contributions, reverse=True)
        rest = explanation.other_shapelets + explanation.summaries + explanation.intercept
        assert sum(contributions) + rest == pytest.approx(explanation.score)
        assert explanation.label == model.predict(TESTS[1:2])[0]
        assert explanation.confidence == pytest.approx(model.predict_proba(TESTS[1:2]).max())
    assert msgspec.json.decode(msgspec.json.encode(explanation), type=Explanation) == explanation


def test_the_multiscale_score_is_the_one_behind_the_probability():
    model = sdstream.fit(X, Y)
    explanation = model.explain(TESTS[3])
    # With two classes, one's score is minus the other's.
    expected = 1 / (1 + np.exp(-2 * explanation.score / model.head.temperature))
    assert explanation.confidence == pytest.approx(expected, rel=1e-4)


def test_the_top_spans_cover_a_planted_pattern():
    model = sdstream.fit(X, Y, channel_names=["idle", "busy"])
    covered = []
    for window, start in zip(TESTS[1:60:2], STARTS[1:60:2], strict=True):
        for match in model.explain(window, top=3).matches:
            overlap = min(match.stop, start + WAVE) - max(match.start, start)
            covered.append(match.shapelet.channel_name == "busy" and overlap >= WAVE / 2)
            assert match.stop - match.start < 4 * WAVE
    assert np.mean(covered) > 0.9


def test_an_explanation_is_in_the_users_units(model):
    explanation = model.explain(TESTS[1])
    np.testing.assert_allclose(
        [curve.values for curve in explanation.channels], TESTS[1], atol=1e-3
    )
    assert explanation.channel_names == ["idle", "busy"]
    for match in explanation.matches:
        assert match.start <= min(match.shape.positions) <= max(match.shape.positions) <= match.stop
        assert abs(np.mean(match.shape.values) - OFFSET) < 4 * SIZE


def test_each_shapelet_is_drawn_on_the_window_that_it_was_cut_from(model):
    inside = [s for s in model.shapelets if s.source.start > 0 and s.source.stop < 95]
    assert inside
    for shapelet in inside:
        source, scale = shapelet.source, round(shapelet.scale)
        samples = X[source.window, shapelet.channel]
        assert source.label == Y[source.window]
        np.testing.assert_allclose(source.curve.values, samples, atol=1e-3)
        cut = samples[source.start : source.stop]
        expected = cut[::scale] if shapelet.differenced else cut.reshape(-1, scale).mean(axis=1)
        np.testing.assert_allclose(source.shape.values, expected, atol=1e-2)


def test_long_sources_are_thinned():
    windows, y, _ = planted(6, length=3000)
    source = sdstream.fit(windows, y, size=16).shapelets[-1].source
    assert (source.length, len(source.curve.values)) == (3000, 256)
    expected = windows[source.window, 0, np.int64(source.curve.positions)]
    np.testing.assert_allclose(source.curve.values, expected, atol=1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "clasic"}, "did you mean 'classic'"),
        ({"method": "classic", "size": 16}, "size is for the multiscale"),
        ({"percentile": 25}, "classic method only"),
        ({"size": 0}, "size must be"),
        ({"size": 1e3}, "size must be"),
        ({"size": 10**6}, "size must be"),
        ({"seed": -1}, "seed must be"),
        ({"seed": None}, "seed must be"),
        ({"time_limit": 0}, "time limit"),
        ({"time_limit": np.nan}, "time limit"),
        ({"window": 2}, "window must be"),
        ({"hop": 0}, "hop must be"),
        ({"channel_names": "xy"}, "2 channels but 1 channel names"),
    ],
)
def test_impossible_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        sdstream.fit(X, Y, **options)


def test_a_negative_top_is_refused(model):
    with pytest.raises(InputError, match="top must be"):
        model.explain(X[0], top=-1)
