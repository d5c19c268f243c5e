import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fleet.bounds import rounded_up


@given(st.floats(1e-9, 1e30))
def test_a_bound_never_shrinks_and_survives_a_32_bit_float(bound):
    rounded = rounded_up(bound)
    assert bound <= rounded <= 1.001001 * bound
    assert rounded_up(rounded) == rounded == float(str(np.float32(rounded)))


@pytest.mark.parametrize(
    ("bound", "rounded"), [(0, 0), (0.03, 0.03), (0.030001, 0.03001), (0.99991, 1), (250.01, 250.1)]
)
def test_it_keeps_four_digits(bound, rounded):
    assert rounded_up(bound) == rounded
