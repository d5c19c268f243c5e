import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from fleet.maps.cells import means, pool
from fleet.maps.flmap import decode_map, encode_map
from fleet.maps.site_map import SiteMap
from tests.support.deltas import BASE, RACK, both, merged, rectangle, says, wall

_halves = st.integers(0, 16).map(lambda each: each / 2)
_heights = st.sampled_from([1.05, 2.05, 2.12, 2.95, 3.05, 3.12, 5.0])
_walls = st.just(RACK) | st.builds(
    lambda x, more, y: wall(x, x + 1 + more / 2, y), _halves, _halves, _heights
)
_single = st.builds(says, st.sampled_from("abc"), st.integers(0, 400), _walls, st.booleans())
_agreed = st.builds(both, _walls, st.booleans(), st.sampled_from([(0, 200), (150, 390)]))
evidence = st.builds(
    lambda agreed, single: [each for pair in agreed for each in pair] + single,
    st.lists(_agreed, min_size=1, max_size=3),
    st.lists(_single, max_size=3),
)
few = settings(max_examples=20)


@few
@given(evidence, st.randoms(use_true_random=True))
def test_order_and_repeats_make_no_difference(said, rng):
    shuffled = rng.sample(said * 2, 2 * len(said))
    assert merged(shuffled).site_map.manifest() == merged(said).site_map.manifest()


@few
@given(evidence)
def test_the_result_is_a_whole_map_that_the_same_evidence_changes_no_further(said):
    result = merged(said).site_map
    assert decode_map(encode_map(result)).manifest() == result.manifest()
    assert merged(said, result).site_map.manifest() == result.manifest()


@few
@given(evidence)
def test_one_vehicle_alone_changes_nothing(said):
    assert merged([each._replace(vehicle="a") for each in said]).site_map is BASE


@few
@given(evidence, _halves)
def test_a_locked_zone_keeps_its_cells(said, left):
    def inside(site_map: SiteMap):
        cells = pool(site_map.cells())
        return cells[(np.abs(means(cells) - (left + 1.5, 3)) < (1.5, 2.5)).all(axis=1)].tobytes()

    zone = rectangle(left, 0.5, left + 3, 5.5)
    assert inside(merged(said, locked=[zone]).site_map) == inside(BASE)
