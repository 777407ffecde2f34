import pytest

from sdstream.errors import InputError
from sdstream.learning.settings import DETECTORS, METHODS, METRICS, LearningSettings


@pytest.mark.parametrize(
    ("name", "valid"), [("detector", DETECTORS), ("trigger_metric", METRICS), ("method", METHODS)]
)
def test_a_wrong_name_is_refused_with_the_valid_ones(name, valid):
    with pytest.raises(InputError, match=f"{name} must be one of {', '.join(valid)}, not 'ddm'"):
        LearningSettings(**{name: "ddm"})


@pytest.mark.parametrize(
    "wrong", [{"buffer_size": 0}, {"floor": float("nan")}, {"seed": -1}, {"gate_labels": -1}]
)
def test_a_number_out_of_range_is_refused(wrong):
    with pytest.raises(InputError, match=f"{next(iter(wrong))} must be between"):
        LearningSettings(**wrong)
