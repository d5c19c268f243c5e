"""What the merge learns from the vehicles' checks, and how it then treats stock and thin posts."""

import numpy as np
import pytest

from fleet.maps.cells import cells_from_points, means
from fleet.maps.site_map import SiteMap
from server.maps.merge.observations import VehicleDelta
from server.maps.merge.persistence import DAY_S, review_at
from server.settings import MergeSettings
from tests.support.deltas import FIXED, NEW, RACK, both, checked, merged, rectangle, says, wall

SHIFTED = wall(2, 4, 3.12)


def weighing(cells, weight):
    cells = cells.copy()
    cells["weight"] = weight
    return cells


def site(rack_weight, *more):
    return SiteMap.from_cells(np.concatenate([weighing(FIXED, 0.98), weighing(RACK, rack_weight), *more]))


def rack_of(site_map):
    cells = site_map.cells()
    return cells[np.abs(means(cells)[:, 1] - 3) < 0.5]


def checks(cells, in_place, day=0, by="ab"):
    return [VehicleDelta(name, day * DAY_S + 300, checked(cells, in_place)) for name in by]


def reviewed(reports, base, day=0, **options):
    """The merge just after that day."""
    return merged(reports, base, now=(day + 1) * DAY_S + 60, **options)


def post(x, y):
    """The three faces of an 8 cm upright that an aisle shows."""
    side = np.linspace(-0.04, 0.04, 30)
    faces = [(side, 0 * side - 0.04), (0 * side - 0.04, side), (0 * side + 0.04, side)]
    points = np.vstack([np.column_stack(each) for each in faces]) + np.array([x, y])
    return cells_from_points(points, np.array([0, -0.7]))


@pytest.mark.parametrize(("start", "in_place", "days", "end"), [(0.2, True, 9, 0.98), (0.98, False, 3, 0.29)])
def test_persistence_takes_one_step_a_day(start, in_place, days, end):
    site_map, weights = site(start), [start]
    for day in range(days):
        site_map = reviewed(checks(rack_of(site_map), in_place, day), site_map, day).site_map
        weights += np.unique(rack_of(site_map)["weight"]).tolist()
    assert len(weights) == days + 1
    assert (np.diff(weights) > 0 if in_place else np.diff(weights) < 0).all()
    assert weights[-1] == pytest.approx(end)


def test_stock_that_is_displaced_again_leaves_the_map():
    base = site(0.29)
    assert reviewed(checks(rack_of(base), False), base).removed == len(RACK)


def test_the_far_side_of_an_upright_that_is_in_place_stays_until_beams_go_through_it():
    near, far = weighing(wall(12, 12.1, 2.07), 0.9), weighing(wall(12, 12.1, 2.15), 0.29)
    base = site(0.98, near, far)
    assert reviewed(checks(far, False), base).site_map is base
    assert reviewed(checks(far, False) + both(far, False), base).removed == 1


def test_a_cell_at_the_limit_makes_no_more_versions():
    base = site(0.98)
    assert reviewed(checks(rack_of(base), True), base).site_map is base


def test_checks_wait_for_the_end_of_their_day_and_then_count_once_in_any_order():
    base = site(0.5)
    reports = checks(rack_of(base), True, by="abc")
    assert merged(reports, base, now=DAY_S - 1).site_map is base
    first = reviewed(reports, base)
    assert (first.reweighed, first.approval_reason) == (len(RACK), "")
    assert reviewed(reports[::-1] * 2, base).site_map.manifest() == first.site_map.manifest()
    later = reports + checks(rack_of(first.site_map), True, day=1)
    assert merged(later, first.site_map, now=2 * DAY_S - 1).site_map is first.site_map


@pytest.mark.parametrize(
    ("ayes", "noes", "options"),
    [
        ("aaa", "", {}),
        ("ab", "cd", {}),
        ("ab", "", {"miscalibrated": {"b"}}),
        ("ab", "", {"locked": [rectangle(0, 0, 5, 4)]}),
    ],
    ids=["one vehicle", "a tie", "wrong ranges", "locked"],
)
def test_weak_checks_change_nothing(ayes, noes, options):
    base = site(0.5)
    reports = checks(rack_of(base), True, by=ayes) + checks(rack_of(base), False, by=noes)
    assert reviewed(reports, base, **options).site_map is base


def test_one_vehicle_cannot_raise_a_cell_by_naming_a_high_persistence():
    base = site(0.2)
    reports = checks(rack_of(base), True, by="a") + checks(weighing(RACK, 0.98), True, by="b")
    assert rack_of(reviewed(reports, base).site_map)["weight"] == pytest.approx(0.31)


def test_learnt_stock_changes_only_in_the_review_and_needs_no_approval():
    base, strict = site(0.2), MergeSettings(min_age_s=100, max_changed_cells=0)
    reports = both(SHIFTED) + checks(rack_of(base), False)
    assert merged(reports, base).site_map is base
    outcome = reviewed(reports, base, settings=strict)
    assert outcome.approval_reason == ""
    assert means(rack_of(outcome.site_map))[:, 1] == pytest.approx(3.12, abs=1e-3)
    assert rack_of(outcome.site_map)["weight"] == pytest.approx(0.2)
    assert reviewed(reports, outcome.site_map).site_map is outcome.site_map
    elsewhere = merged(reports + both(NEW), base, settings=strict)
    assert f"{len(NEW)} cells" in elsewhere.approval_reason


def test_stock_that_is_replaced_within_its_squares_stays_at_the_next_merge():
    base = site(0.2)
    reports = both(wall(2, 4, 3.01)) + checks(rack_of(base), False)
    first = reviewed(reports, base).site_map
    assert means(rack_of(first))[:, 1] == pytest.approx(3.01, abs=1e-3)
    assert reviewed(reports, first).site_map is first


def test_structure_among_stock_does_not_follow_a_pallet_that_stands_before_it():
    reports = both(wall(2, 4, 2.95))
    assert reviewed(reports, site(0.98)).refined == len(RACK)
    among_stock = site(0.98, weighing(wall(2, 4, 3.95), 0.2))
    assert reviewed(reports, among_stock).site_map is among_stock


@pytest.mark.parametrize("place", [(12.05, 2.05), (12.1, 2.05), (12.1, 2.1)], ids=["1", "2", "4 cells"])
def test_an_upright_is_added_and_removed(place):
    base, upright = site(0.98), post(*place)
    assert merged(both(upright), base).site_map is base
    added = reviewed(both(upright), base)
    assert added.added == len(upright)
    assert merged(both(upright, False), added.site_map).removed == len(upright)


def test_a_speck_that_shifts_or_has_few_points_or_was_once_gone_is_not_a_post():
    base, upright, faint = site(0.98), post(12.05, 2.05), post(12.05, 2.05)
    faint["count"] = 5
    legs = [cells_from_points(np.full((30, 2), (x, 2.05)), np.array([0.0, -1.0])) for x in (12.03, 12.07)]
    assert reviewed([says("a", 0, legs[0]), says("b", 200, legs[1])], base).site_map is base
    assert reviewed(both(faint), base).site_map is base
    assert reviewed([says("a", 0, upright, False), *both(upright, times=(50, 200))], base).site_map is base


@pytest.mark.parametrize(("hours", "added"), [(range(4), 1), ((0, 1, 3), 0)])
def test_a_post_must_be_there_on_nearly_every_visit(hours, added):
    tracks = {name: np.array([(3600.0 * hour + 1, 12, 0, 0) for hour in range(4)]) for name in "ab"}
    reports = [says(name, 3600.0 * hour, post(12.05, 2.05)) for name in "ab" for hour in hours]
    assert reviewed(reports, site(0.98), tracks=tracks).added == added


def test_a_rack_that_was_taken_down_marks_no_stock_and_goes_without_waiting_for_a_review():
    base = site(0.5)
    reports = checks(rack_of(base), False) + both(RACK, False, times=(DAY_S - 10, DAY_S + 100))
    assert merged(reports, base, now=DAY_S + 200).removed == len(RACK)


@pytest.mark.parametrize(("min_age_h", "window_h"), [(6, 48), (36, 48), (0, 1), (72, 240)])
def test_what_a_review_reads_stays_in_the_window_and_can_be_old_enough(min_age_h, window_h):
    settings = MergeSettings(min_age_s=3600 * min_age_h, window_s=3600 * window_h)
    for now in np.linspace(1e9, 1e9 + 2 * DAY_S, 50):
        review = review_at(now, settings)
        assert now - settings.window_s <= review.oldest <= review.start < review.end <= now
        assert review.end - review.oldest > settings.min_age_s
