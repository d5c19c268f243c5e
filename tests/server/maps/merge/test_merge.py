import numpy as np
import pytest

from fleet.maps.cells import means
from fleet.maps.reflector import Reflector
from fleet.maps.site_map import SiteMap
from server.maps.merge import merge as merging
from server.settings import MergeSettings
from tests.support.deltas import BASE, NEW, RACK, both, merged, rectangle, says, wall


def patrol(phase=0.0):
    t = np.arange(0.0, 400.0)
    return np.column_stack([t, 6 + 5 * np.sin(t / 8 + phase), 0 * t, 0 * t])


def parked(x, y):
    return np.array([[-50.0, x, y, 0.0]])


def changed(outcome):
    return outcome.added + outcome.removed + outcome.refined + outcome.reweighed > 0


def is_free(site_map, x, y):
    free = site_map.free_space()
    return free.mask[int(y * 10) - free.corner[1], int(x * 10) - free.corner[0]]


def test_what_stayed_is_added_and_what_was_seen_through_goes_with_the_floor_updated():
    outcome = merged(both(NEW) + both(RACK, False), tracks={"a": patrol()})
    assert (outcome.added, outcome.removed, outcome.approval_reason) == (len(NEW), len(RACK), "")
    assert is_free(outcome.site_map, 3, 3.05)
    assert is_free(outcome.site_map, 7.5, 1)
    assert not is_free(outcome.site_map, 7.5, 2.05)
    assert not is_free(outcome.site_map, 7.5, 2.5)
    assert outcome.site_map.tiles[4, 0] is BASE.tiles[4, 0]


@pytest.mark.parametrize(
    "reports",
    [
        [],
        both(NEW, times=(0, 50)),
        [says("a", 0, NEW), says("a", 200, NEW)],
        [*both(NEW), says("a", 150, NEW, False), says("a", 210, NEW)],
        both(wall(2, 4, 3.06)),
        both(wall(0, 20, 4.95)),
        both(NEW, times=(-1e6, 0)),
    ],
    ids=["quiet", "brief", "one vehicle", "came again", "noise", "second layer", "too old"],
)
def test_weak_evidence_changes_nothing(reports):
    assert merged(reports).site_map is BASE


def test_a_single_vehicle_needs_two_passes_and_standing_still_is_one():
    reports = [says("a", 0, NEW), says("a", 200, NEW)]
    assert merged(reports, fleet_size=1, tracks={"a": patrol()}).added == len(NEW)
    assert not changed(merged(reports, fleet_size=1, tracks={"a": parked(7, 0)}))
    assert not changed(merged(reports[:1] * 2, fleet_size=1, settings=MergeSettings(min_age_s=0)))


def test_a_parked_vehicle_is_not_added_even_when_switched_off():
    assert not changed(merged(both(wall(7, 8, 2.05)), tracks={"c": parked(7.5, 2.4)}))


def test_order_repeats_and_a_second_merge_make_no_difference():
    reports = both(NEW) + both(RACK, False) + both(wall(12, 13, 5.0)) + [says("c", 200, wall(6, 9, 2.06))]
    first = merged(reports).site_map
    assert merged(reports[::-1] + reports[:3]).site_map.manifest() == first.manifest()
    assert merged(reports, first).site_map is first
    part = SiteMap({key: BASE.tiles[key] for key in merging.touched_tiles(reports) & BASE.tiles.keys()})
    assert len(part.tiles) < len(BASE.tiles)
    assert SiteMap({**BASE.tiles, **merged(reports, part).site_map.tiles}).manifest() == first.manifest()


def test_a_pushed_rack_is_refined_unless_it_carries_reflectors():
    pushed = both(wall(2, 4, 3.12))
    outcome = merged(pushed)
    assert (outcome.added, outcome.removed, outcome.refined) == (0, 0, len(RACK))
    heights = means(outcome.site_map.cells())[:, 1]
    assert heights[np.abs(heights - 3) < 1] == pytest.approx(3.12, abs=1e-3)
    surveyed = BASE.with_reflectors(Reflector(id=str(x), x=x, y=3.0) for x in (2.3, 3.0, 3.7))
    assert not changed(merged(pushed, surveyed))


def test_a_door_becomes_semi_static():
    outcome = merged(both(RACK, False, (0, 10)) + both(RACK, True, (50, 60)) + both(RACK, False, (90, 99)))
    assert (outcome.reweighed, outcome.removed) == (len(RACK), 0)
    assert (outcome.site_map.cells()["weight"] < 1).sum() == len(RACK)


def test_locked_zones_and_the_limit_of_change_hold():
    reports = both(NEW) + both(RACK, False)
    outcome = merged(reports, locked=[rectangle(0, 0, 5, 4)])
    assert (outcome.added, outcome.removed) == (len(NEW), 0)
    large = merged(reports, settings=MergeSettings(min_age_s=0, max_changed_cells=10))
    assert "50 cells" in large.approval_reason


def test_an_inventor_is_named_but_not_the_first_to_see_a_change():
    options = {
        "tracks": {name: patrol(phase) for phase, name in enumerate("abcde")},
        "settings": MergeSettings(min_age_s=100, min_vehicles=1),
    }
    outcome = merged([says("e", t, NEW) for t in (0, 100, 200)], **options)
    assert list(outcome.suspects) == ["e"]
    assert not changed(outcome)
    assert not merged([says("e", t, NEW) for t in (380, 399)], **options).suspects
    assert not merged(both(NEW), **options).suspects


def test_a_spot_that_most_visits_find_empty_is_not_added():
    hours = 3600.0 * np.arange(8)
    tracks = {name: np.vstack([patrol() + np.array([hour, 0, 0, 0]) for hour in hours]) for name in "ab"}
    assert not changed(merged(both(NEW, times=hours[[0, -1]]), tracks=tracks))
    always = [says(name, hour, NEW) for name in "ab" for hour in hours]
    assert merged(always, tracks=tracks).added == len(NEW)


def test_reports_from_afar_do_not_cancel_the_visits_that_found_a_spot_empty():
    hours = 3600.0 * np.arange(2)
    tracks = {"c": np.vstack([patrol() + np.array([hour, 0, 0, 0]) for hour in hours])}
    assert not changed(merged(both(NEW), tracks=tracks))
    assert merged(both(NEW), tracks={"c": patrol()}).added == len(NEW)


def test_a_miscalibrated_vehicle_counts_neither_for_nor_against_but_is_still_masked():
    tracks = {name: patrol() for name in "abcd"}
    assert not changed(merged(both(NEW), tracks=tracks))
    outcome = merged(both(NEW), tracks=tracks, miscalibrated={"c", "d"})
    assert (outcome.added, outcome.suspects) == (len(NEW), {})
    assert not changed(merged(both(NEW), miscalibrated={"b"}))
    assert not changed(merged(both(wall(7, 8, 2.05)), tracks={"c": parked(7.5, 2.4)}, miscalibrated={"c"}))
