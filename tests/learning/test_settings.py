import numpy as np
import pytest

from sdstream.errors import InputError
from sdstream.learning.settings import METHODS, LearningSettings


def test_a_wrong_name_is_refused_with_the_valid_ones():
    with pytest.raises(InputError, match=f"method must be one of {', '.join(METHODS)}, not 'ddm'"):
        LearningSettings(method="ddm")


@pytest.mark.parametrize(
    "wrong", [{"buffer_size": 0}, {"floor": float("nan")}, {"seed": -1}, {"gate_labels": -1}]
)
def test_a_number_out_of_range_is_refused(wrong):
    with pytest.raises(InputError, match=f"{next(iter(wrong))} must be a (whole )?number from"):
        LearningSettings(**wrong)


@pytest.mark.parametrize("wrong", ["64", None, 64.5])
def test_a_value_of_the_wrong_type_is_refused_with_what_is_allowed(wrong):
    with pytest.raises(InputError, match="shapelets must be a whole number from 16 to 8,192, not"):
        LearningSettings(shapelets=wrong)


def test_the_numbers_of_a_grid_search_are_accepted():
    settings = LearningSettings(seed=np.int64(3), floor=np.float32(0.5), refresh=np.False_)
    assert settings == LearningSettings(seed=3, refresh=False)
