import math
from dataclasses import replace

import numpy as np
import pytest

from edge.estimate import MAX_NATS
from edge.maps.prepared import PreparedMap
from edge.measurements import Scan
from edge.reflectors import constellation
from fleet.geometry import Pose, Region
from fleet.maps.reflector import Reflector
from fleet.maps.site_map import SiteMap
from fleet.vehicle import Reflectors, VehicleSettings
from fleetloc.sim import Item, Kind, Route, Scanner, Simulation, Vehicle, World, box, person, reflector, wall
from fleetloc.sim.items import RETROREFLECTIVE, box_shape, cylinder_shape
from tests.support import hall
from tests.support.reflector_drive import follow, survey, tracker_for

PLACES = [(3, 4.6), (8.2, 4.4), (11.5, 1.5), (11.4, -2.8), (6.1, -4.5), (1.5, -4.4)]
START = Pose(1.0, 0.3, 0.0)


def room(places=PLACES):
    world, corners = World((1, 0)), [(-3, -5), (12, -5), (12, 5), (-3, 5)]
    for k in range(4):
        world.add(f"wall-{k}", wall(corners[k - 1], corners[k]))
    for k, place in enumerate(places):
        world.add(f"R{k}", reflector(place))
    return world


def verdict_of(sighting):
    nats = sighting.likelihood
    return "agrees" if nats.total > 0 else "contradicts" if nats.through < -MAX_NATS else "silent"


class Drive:
    """Three metres through a room. `shade` rewrites the intensities from themselves and the ranges."""

    def __init__(self, world, mapped=None, *, shade=None, start=START, settings=None, meddle=None, **scanner):
        route = Route(START).wait(0.5).drive([(4.0, 0.3)], 1.0).trajectory()
        self.simulation = Simulation(world, route, Vehicle((Scanner(**scanner),)))
        self.tracker = tracker_for(survey(room()) if mapped is None else mapped, settings)
        measurements = [
            replace(each, intensities=shade(each.intensities, each.ranges))
            if shade and isinstance(each, Scan)
            else each
            for each in self.simulation.measurements()
        ]
        meddling = meddle and (lambda time, fusion: meddle(self.simulation, time, fusion))
        self.detections, self.sightings, summaries = zip(
            *follow(self.tracker, measurements, start, meddling), strict=True
        )
        if not math.isnan(self.detections[-1].time):
            self.truths = [self.simulation.truth(each.time) for each in self.detections]
            self.errors = np.hypot(*(np.array(self.truths) - np.array(summaries)[:, :3])[:, :2].T)
        self.verdict = {verdict_of(each) for each in self.sightings[5:]}
        self.counts = {each.id: each for each in self.tracker.take_counts()}

    @property
    def rmse(self):
        return np.sqrt(np.mean(self.errors[10:] ** 2))


@pytest.mark.parametrize(
    "shade",
    [
        None,
        lambda values, _: np.where(values > 1500, np.round(values / 800), 0.0),
        lambda values, _: np.minimum(100 + values / 8, 255),
        lambda values, ranges: values / np.nan_to_num(ranges, nan=1.0) ** 2,
        lambda values, _: np.where(np.arange(len(values)) % 97, values / 4000, np.nan),
    ],
    ids=["thousands", "0 to 5", "saturating", "inverse square", "fractions with gaps"],
)
def test_the_threshold_finds_itself(shade):
    drive = Drive(room(), shade=shade)
    assert drive.verdict == {"agrees"}
    assert drive.rmse < 0.008
    assert np.mean([each.explained for each in drive.sightings[5:]]) > 0.98
    assert len(drive.counts) == 6
    assert all(each.seen >= 0.9 * each.expected for each in drive.counts.values())


@pytest.mark.parametrize("shade", [None, lambda values, _: 0 * values, lambda values, _: 0 * values + 47])
def test_nothing_is_detected_where_nothing_shines(shade):
    drive = Drive(room([]), shade=shade)
    assert sum(map(len, drive.detections)) == 0
    assert drive.verdict == {"silent"}


def test_a_scanner_without_intensities_counts_nothing():
    drive = Drive(room(), reflector_intensity=None)
    assert (drive.verdict, drive.counts) == ({"silent"}, {})


@pytest.mark.parametrize(
    ("given", "detected"),
    [({"min_intensity": 2000}, 6), ({"min_intensity": 9000}, 0), ({"enabled": False}, 0)],
)
def test_settings_decide_what_is_detected(given, detected):
    drive = Drive(room(), settings=VehicleSettings(reflectors=Reflectors(**given)))
    assert max(map(len, drive.detections)) == detected


@pytest.mark.parametrize("diameter_m", [None, 0.09])
def test_a_diameter_that_the_survey_lacks_is_set_or_estimated(diameter_m):
    settings = VehicleSettings(reflectors=Reflectors(diameter_m=diameter_m))
    assert Drive(room(), survey(room(), None), settings=settings).rmse < 0.007


@pytest.mark.parametrize("diameter_m", [None, 0.0])
def test_flat_tape_has_no_depth(diameter_m):
    world = room([])
    tapes = [Pose(3, 4.9), Pose(6.2, 4.9), Pose(11.9, 1.5, math.pi / 2), Pose(5.1, -4.9), Pose(2, -4.9)]
    for k, pose in enumerate(tapes):
        world.add(f"T{k}", Item(Kind.REFLECTOR, pose, box_shape(Pose(), 0.1, 0.002, RETROREFLECTIVE)[None]))
    assert Drive(world, survey(world, diameter_m)).rmse < 0.008


def test_an_upside_down_scanner_with_a_full_circle_sees_each_reflector_once():
    drive = Drive(room(), upside_down=True, field_of_view_rad=math.tau * 1439 / 1440, beams=1440)
    assert {len(each) for each in drive.detections[2:]} == {6}
    assert drive.rmse < 0.008


def test_faulty_reflectors_do_not_move_the_pose_and_show_in_the_counts():
    world = room()
    world.move("R1", Pose(8.5, 4.1))
    world.add("cover", Item(Kind.CLUTTER, Pose(*PLACES[0]), cylinder_shape(0.12)[None]))
    world.add("screen", box(Pose(10.4, -2.5, math.pi / 2)))
    world.add("vest", person(Route(Pose(7, 2)).drive([(7, -1)], 1.0).trajectory(), vest=True))
    drive = Drive(world)
    assert drive.verdict == {"agrees"}
    assert drive.rmse < 0.01
    covered, moved, sound = (drive.counts[name] for name in ("R0", "R1", "R4"))
    assert (covered.seen, covered.scanner) == (0, "scan")
    assert covered.expected > 30
    assert (moved.dx, moved.dy) == pytest.approx((0.3, -0.3), abs=0.015)
    assert sound.seen == sound.expected
    assert math.hypot(sound.dx, sound.dy) < 0.01
    assert "R3" not in drive.counts
    assert drive.tracker.take_counts() == []


def test_a_reflector_moved_by_ten_centimetres_is_left_out():
    world = room()
    world.move("R4", Pose(6.2, -4.5))
    assert Drive(world).rmse < 0.007


def test_one_stray_beside_a_missing_reflector_confirms_nothing():
    drive = Drive(room([(8.4, 4.2)]))
    assert drive.verdict == {"silent"}
    assert not any(each.matches for each in drive.sightings)


def test_a_wrong_pose_is_contradicted():
    drive = Drive(room(), start=Pose(3.5, 1.5, 0.8))
    assert "contradicts" in drive.verdict
    assert "agrees" not in drive.verdict


def test_a_drift_that_the_filter_is_sure_of_does_not_lock_out():
    def slip(simulation, time, fusion):
        if abs(time - simulation.start_time - 2.0) < 0.05:
            fusion.place(time, simulation.truth(time).compose(Pose(0.5, -0.3, 0.1)), 1e-6 * np.eye(3))

    assert Drive(room(), meddle=slip).errors[23:].max() < 0.02


def test_a_survey_off_the_laser_map_does_not_pull_the_pose():
    def laser(simulation, time, fusion):
        fusion.add_fix(time, np.array([*simulation.truth(time), *np.diag([500.0, 500, 3000]).ravel()]))

    shifted = [each.model_copy(update={"x": each.x + 0.04}) for each in survey(room())]
    drive = Drive(room(), shifted, meddle=laser)
    assert drive.rmse < 0.002
    assert drive.counts["R2"].dx == pytest.approx(-0.04, abs=0.01)


def test_a_constellation_is_found_among_thousands():
    others = np.random.default_rng(0).uniform(40, 400, (3000, 2))
    drive = Drive(room(), survey(room()) + [Reflector(id=f"{x}", x=x, y=y) for x, y in others])
    detections, truth = drive.detections[20], drive.truths[20]
    (pose,) = constellation.locate(drive.tracker._index, detections, None)
    assert pose == pytest.approx(truth, abs=0.02)
    assert constellation.fitted(drive.tracker._index, detections, pose).matches == 6
    assert constellation.fitted(drive.tracker._index, detections, pose.compose(Pose(3, 0, 0))).matches == 0
    assert constellation.locate(drive.tracker._index, detections, Region(Pose(100, 100), 30.0)) == []


def test_twin_constellations_are_both_listed_even_if_one_lacks_a_reflector():
    twins = [each.model_copy(update={"id": f"{each.id}b", "y": each.y + 50}) for each in survey(room())[1:]]
    drive = Drive(room(), survey(room()) + twins)
    detections, truth = drive.detections[20], drive.truths[20]
    assert [
        round(each.y - truth.y) for each in constellation.locate(drive.tracker._index, detections, None)
    ] == [
        0,
        50,
    ]
    assert len(constellation.locate(drive.tracker._index, detections, Region(START, 5.0))) == 1


def test_two_reflectors_give_no_global_fix():
    drive = Drive(room(PLACES[:2]))
    assert constellation.locate(drive.tracker._index, drive.detections[20], None) == []


@pytest.mark.parametrize(("others", "strays", "found"), [(0, 1, True), (3000, 2, False)])
def test_three_reflectors_find_a_vehicle_only_where_chance_could_not_fit_them(others, strays, found):
    places = [(4.0, 3.0), (6.5, -2.0), (3.0, -3.5), (7.0, 1.0), (2.0, 4.0)]
    far = [Reflector(id=f"{x}", x=x, y=y) for x, y in np.random.default_rng(0).uniform(40, 400, (others, 2))]
    mapped = PreparedMap(SiteMap(reflectors=(*survey(room(places[:3])), *far)))
    standing = Simulation(room(places[: 3 + strays]), Route(START).wait(2.0).trajectory())
    assert ("localized" in hall.drive(standing, mapped, start=None).states) == found
