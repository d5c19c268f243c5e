import pytest

from edge.maps.dynamic_map import DynamicMap
from edge.maps.field import build_field
from edge.matching.tracker import Tracker
from edge.scan.points import pieces
from edge.scan.sweep import Sigmas, Sweep
from fleet.geometry import Pose
from fleet.maps.cells import means
from fleet.maps.site_map import SiteMap
from tests.support.hall import HALL, prepared, standing_points

PLACE = HALL.place(6.0, 4.2, 0.4)


@pytest.mark.parametrize("error", [Pose(0.3, 0, 0), Pose(0.15, 0, 0.12)])
def test_off_the_map_what_was_learned_corrects_wheels_that_went_wrong(error):
    cells = prepared().site_map.cells()
    far = PLACE.inverse().transform(means(cells))
    maps = DynamicMap(build_field(SiteMap.from_cells(cells[(far**2).sum(axis=1) > 9.0**2])))
    for second in range(6):
        maps.learn(standing_points(HALL.world(), PLACE, seed=second), PLACE, float(second), 0.01)
    points = standing_points(HALL.world(), PLACE, seed=9)
    step = Pose(error.x, error.y)
    sweep = Sweep(9.0, "front", points, pieces(points), PLACE.compose(error), step, Sigmas(0.02, 0.005))
    found = Tracker(maps.field).track(maps, sweep)
    assert found.pose.distance(PLACE) < 0.01
    assert found.learned > 2 * found.explained
