import zlib

import numpy as np
import pytest

from fleet.maps.cells import cells_from_points, means
from fleet.maps.delta import MAX_DELTA_CELLS, MapDelta


def delta_over(side_m, points=2000):
    rng = np.random.default_rng(2)
    cells = cells_from_points(rng.uniform(-side_m / 2, side_m / 2, (points, 2)))
    return MapDelta(cells, *rng.integers(0, 255, (2, len(cells)), np.uint8))


def test_a_delta_keeps_its_means_to_a_tenth_of_a_millimetre():
    sent = delta_over(2)
    received = MapDelta.from_bytes(sent.to_bytes())
    assert np.abs(means(received.cells) - means(sent.cells)).max() < 1e-4
    assert np.abs(received.cells["cov"] - sent.cells["cov"]).max() < 2e-5
    assert np.array_equal(received.occupied_passes, sent.occupied_passes)
    assert np.array_equal(received.free_passes, sent.free_passes)


def test_damaged_foreign_and_oversized_deltas_are_refused():
    whole, oversized = delta_over(2).to_bytes(), delta_over(100, 2 * MAX_DELTA_CELLS).to_bytes()
    for data in (b"", whole[:-9], whole + b"x", zlib.compress(b"FLD2\0\0\0\0"), oversized):
        with pytest.raises(ValueError, match=r"data|delta"):
            MapDelta.from_bytes(data)
