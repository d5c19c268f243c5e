"""Tables of likelihoods, and the place that they decide for. Nothing here needs a map or a scan."""

import pytest

from edge.estimate import Likelihood, log_places
from edge.integrity.hypotheses import MAX_HYPOTHESES
from edge.integrity.inquiry import first_hypotheses
from edge.integrity.prior import Reach
from edge.relocalization.places import Place, Result
from fleet.geometry import Pose

HERE, BESIDE, FAR = Pose(), Pose(2.7), Pose(108.0)
HALL, TOWN = log_places(1e3), log_places(1e8)
TIGHT, SLIPPED = Reach(HERE, (1.0, 0.0), 0.05, 0.05, 0.01), Reach(HERE, (1.0, 0.0), 5.0, 0.05, 0.01)

GOOD = Likelihood(mapped=150.0, unmapped=-5.0, perfect=155.0)
ON_STOCK = Likelihood(mapped=120.0, unmapped=-5.0, perfect=125.0)
MIDDLING = Likelihood(mapped=105.0, unmapped=-20.0, perfect=155.0)
CLUTTERED = Likelihood(mapped=60.0, unmapped=-30.0, perfect=155.0)
THROUGH_WALLS = Likelihood(mapped=60.0, unmapped=-30.0, through=-60.0, perfect=155.0)


def searched(incumbent, others, reach=None, places=HALL, *, complete=True):
    """With a reach, the incumbent has been tracked without a break."""
    found = [Place(pose, scan, is_pinned=True) for pose, scan in others]
    result = Result([Place(HERE, incumbent, is_pinned=True)], found, complete, 0.0)
    return first_hypotheses(result, reach, places, unbroken=reach is not None)


def decision(held):
    return held.each[held.leader].pose if held.is_decided else None


@pytest.mark.parametrize(
    ("held", "place"),
    [
        pytest.param(searched(GOOD, []), HERE, id="one place fits"),
        pytest.param(searched(GOOD, [(Pose(0.1), GOOD)]), HERE, id="the same place twice"),
        pytest.param(searched(GOOD, [(FAR, GOOD)]), None, id="twins"),
        pytest.param(searched(GOOD, [(FAR, GOOD._replace(mapped=145.0))]), None, id="twins but for chance"),
        pytest.param(searched(ON_STOCK, [(FAR, GOOD)]), None, id="twins but for what the map calls stock"),
        pytest.param(searched(CLUTTERED, [(FAR, GOOD)]), FAR, id="with no history the best one wins"),
        pytest.param(searched(GOOD, [], complete=False), None, id="the search was cut short"),
        pytest.param(searched(CLUTTERED, []), None, id="no better than a look-alike"),
        pytest.param(searched(MIDDLING, [], places=HALL), HERE, id="a middling fit in a hall"),
        pytest.param(searched(MIDDLING, [], places=TOWN), None, id="the same fit on a huge map"),
        pytest.param(searched(GOOD, [(FAR, GOOD)], TIGHT), HERE, id="a twin never unseats a track"),
        pytest.param(searched(CLUTTERED, [(FAR, GOOD)], TIGHT), HERE, id="nor does a better fit alone"),
        pytest.param(searched(THROUGH_WALLS, [(FAR, GOOD)], TIGHT), FAR, id="seeing through walls does"),
        pytest.param(searched(CLUTTERED, [(BESIDE, GOOD)], SLIPPED), BESIDE, id="a better fit after a slip"),
        pytest.param(searched(GOOD, [(BESIDE, GOOD)], SLIPPED), None, id="a twin after a slip"),
    ],
)
def test_a_search_decides_only_beyond_the_integrity_risk(held, place):
    assert decision(held) == place


@pytest.mark.parametrize(
    ("held", "radius_m"),
    [
        (searched(GOOD, [(FAR, GOOD)]), 108.0),
        (searched(GOOD, [(FAR, GOOD)], TIGHT), 0.0),
        (searched(GOOD, [(BESIDE, GOOD), (FAR, GOOD)], SLIPPED), 2.7),
    ],
)
def test_the_radius_covers_every_place_that_is_still_possible(held, radius_m):
    assert held.radius_m() == pytest.approx(radius_m)


@pytest.mark.parametrize(("new_view", "place"), [(False, None), (True, HERE)])
def test_a_small_difference_adds_up_over_views_but_not_while_parked(new_view, place):
    scans = [GOOD, GOOD._replace(mapped=140.0)]
    held = searched(scans[0], [(FAR, scans[1])])
    for _ in range(20):
        poses = [each.pose for each in held.each]
        held = held.weighed(poses, scans[: len(poses)], new_view=new_view, is_fresh=True)
    assert decision(held) == place


def test_the_last_one_left_of_an_old_list_is_not_driven_on():
    held = searched(GOOD, [(FAR, GOOD)])
    held = held.weighed([HERE, FAR], [GOOD, THROUGH_WALLS], new_view=True, is_fresh=False)
    assert (len(held.each), held.is_clear, held.is_decided) == (1, True, False)


def test_a_list_that_overflows_is_not_complete():
    held = searched(GOOD, [(Pose(3.0 * n), GOOD) for n in range(1, 2 * MAX_HYPOTHESES)])
    assert (len(held.each), held.complete) == (MAX_HYPOTHESES, False)
