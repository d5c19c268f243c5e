import math
from dataclasses import replace

import numpy as np
import pytest

from fleet.geometry import Pose
from fleet.maps.cells import means
from fleet.maps.load import load_map
from fleetloc.sim import Kind, Vehicle
from fleetloc.sim.racking import Fault, FaultKind, Site, Style, draw_faults, drive, forklift, named_faults
from fleetloc.sim.racking.faults import CARRIES, SILENCES
from fleetloc.sim.racking.survey import survey_drive
from fleetloc.sim.shape_grid import ShapeGrid
from tests.support.map_scoring import outside_m

# Few beams, as these tests are about what happens to the measurements.
COARSE = Vehicle(tuple(replace(each, beams=20) for each in forklift().scanners), imu=None)


def poses_of(world, prefix):
    return {name: item.pose for name, item in world.items().items() if name.startswith(prefix)}


def share_kept(before, after):
    return np.mean([after.get(name) == pose for name, pose in before.items()])


def measured(*faults):
    run = drive(Site(people=0), duration_s=16, faults=faults, vehicle=COARSE)
    return list(run.arrivals())


def odometry(arrivals):
    return {round(at_s, 2): each.pose for at_s, each in arrivals if each.kind == "odometry"}


def scans(arrivals, sensor, from_s=0, until_s=math.inf):
    lasers = [each for at_s, each in arrivals if each.kind == "laser" and from_s <= at_s < until_s]
    return [each for each in lasers if each.sensor == sensor]


def test_aisles_are_3_m_wide_between_uprights_of_8_cm():
    site = Site(1)
    items = site.world().items()
    south, north = (items[f"rack-0-{row}"].placed_shapes() for row in (0, 1))
    y_south, y_north = (
        site.layout.map_from_hall.inverse().transform(each[:, :2])[:, 1] for each in (south, north)
    )
    assert (2 * south[:, 3:5] == 0.08).all()
    assert y_north.min() - y_south.max() - 0.08 == pytest.approx(3.0)


def test_stock_is_solid_loads_and_pallet_blocks():
    pallets = [each for each in Site(0).world().items().values() if each.kind is Kind.PALLET]
    assert np.mean([len(each.shapes) == 9 for each in pallets]) == pytest.approx(0.5, abs=0.1)
    assert {len(each.shapes) for each in pallets} == {1, 9}


@pytest.mark.parametrize(("share", "day", "kept"), [(0, 5, 1), (0.5, 1, 0.5), (1, 1, 0), (0.1, 10, 0.9**10)])
def test_restocking_replaces_that_share_each_night_and_leaves_the_racks(share, day, kept):
    site = Site(2, restocked=share, people=0)
    surveyed, today = Site(2, people=0).world(), site.world(day)
    assert share_kept(poses_of(surveyed, "pallet"), poses_of(today, "pallet")) == pytest.approx(
        kept, abs=0.06
    )
    assert poses_of(today, "rack") == poses_of(surveyed, "rack")
    tomorrow = poses_of(site.world(day + 1), "pallet")
    assert share_kept(poses_of(today, "pallet"), tomorrow) == pytest.approx(1 - share, abs=0.06)


@pytest.mark.parametrize("seed", range(4))
def test_a_fifth_of_the_racks_stand_elsewhere_from_the_given_day(seed):
    site = Site(seed, rebuilt_on=30, people=0)
    first, before, after = (poses_of(site.world(day), "rack") for day in (0, 29, 30))
    assert first == before
    assert (len(after), share_kept(before, after)) == (len(before), pytest.approx(0.8))


@pytest.mark.parametrize(("style", "is_twin"), [(Style.SYMMETRIC, True), (Style.RACKING, False)])
def test_only_the_symmetric_hall_looks_the_same_after_half_a_turn(style, is_twin):
    site = Site(1, style)
    fixed = [each.placed_shapes() for each in site.world().items().values() if each.kind is not Kind.PALLET]
    here = site.layout.place(site.layout.cross_x(0.3), site.layout.lane_y(1))
    grid, views = ShapeGrid.of(np.vstack(fixed)), []
    for x, y, yaw in (here, site.layout.look_alikes()["half turn"][0].compose(here)):
        views.append(grid.cast(np.array([[x, y]]), yaw + np.linspace(0.1, 6.2, 500)[None], 100)[0])
    assert np.allclose(*views) == is_twin


@pytest.mark.parametrize("seed", range(6))
def test_routes_keep_the_vehicle_clear_of_everything_at_up_to_1_5_m_s(seed):
    site, carry = Site(seed, restocked=1, people=0), Fault(CARRIES[seed % 3], 10.0)
    for run in (drive(site, 1, seed=seed, faults=[carry]), survey_drive(site)):
        seconds = np.arange(0.01, run.duration_s, 0.25)
        assert outside_m(run.trajectory.poses(seconds)[:, :2], run.world.items().values()).min() > 0.75
        assert np.hypot(*run.trajectory.rates(seconds)[:, :2].T).max() == pytest.approx(1.5, abs=0.001)


@pytest.mark.parametrize(("kind", "moved"), [("carried-aisle", (0, 5.5)), ("carried-bay", (2.78, 0))])
def test_a_carry_moves_the_vehicle_and_not_its_wheels(kind, moved):
    run = drive(Site(people=0), duration_s=11, faults=[Fault(FaultKind(kind), 10.0)], vehicle=COARSE)
    step, wheels = run.trajectory.pose(9.9).between(run.trajectory.pose(10.1)), odometry(run.arrivals())
    assert np.abs(step) == pytest.approx((*moved, 0), abs=1e-6)
    assert wheels[9.9].distance(wheels[10.1]) < 1e-6


@pytest.mark.parametrize(("kind", "size", "false_m"), [("spin", 1.0, 2.0), ("skid", 0.5, -1.5)])
def test_a_slip_stays_in_the_odometry(kind, size, false_m):
    sound, slipped = odometry(measured()), odometry(measured(Fault(FaultKind(kind), 8, 2, size)))
    assert slipped[7.9] == sound[7.9]
    assert sound[15.0].between(slipped[15.0]).x == pytest.approx(false_m, abs=0.05)


def test_after_a_restart_the_odometry_counts_from_zero():
    sound, restarted = odometry(measured()), measured(Fault(FaultKind.RESTART, 8, 5))
    assert not [at_s for at_s, _ in restarted if 8 <= at_s < 13]
    assert odometry(restarted)[13.0] == Pose()
    assert odometry(restarted)[15.0] == pytest.approx(sound[13.0].between(sound[15.0]))


def test_wheels_slip_on_during_a_silence():
    slipped = measured(Fault(FaultKind.SILENCE, 8, 4), Fault(FaultKind.SPIN, 9, 2, 1.0))
    assert odometry(measured())[15.0].distance(odometry(slipped)[15.0]) == pytest.approx(2.0, abs=0.05)


@pytest.mark.parametrize(("kind", "error_s"), [("stamp-ahead", 1), ("stamp-behind", -1)])
def test_exactly_one_scan_gets_a_wrong_stamp(kind, error_s):
    pairs = zip(measured(), measured(Fault(FaultKind(kind), 8, scanner=1)), strict=True)
    wrong = [(new.sensor, new.stamp - old.stamp) for (_, old), (_, new) in pairs if new.stamp != old.stamp]
    assert wrong == [("rear", error_s)]


def test_one_scanner_freezes_while_the_other_is_blinded():
    both = measured(Fault(FaultKind.FROZEN, 8, 2, scanner=0), Fault(FaultKind.BLINDED, 8, 2, scanner=1))
    frozen = scans(both, "front", 8, 10)
    assert len({each.ranges.tobytes() for each in frozen}) == 1 < len({each.stamp for each in frozen})
    assert np.max([each.ranges for each in scans(both, "rear", 8, 10)]) < 0.2
    assert np.nanmax(scans(both, "rear", 10)[0].ranges) > 1


def test_a_vehicle_can_have_no_odometry():
    assert {each.kind for _, each in measured(*named_faults(["no-odometry"], 0))} == {"laser"}


def test_random_faults_are_of_every_kind_also_in_pairs_and_during_a_silence():
    drawn = [draw_faults(np.random.default_rng(seed)) for seed in range(100)]
    pairs = [each for each in drawn if len(each) == 2]
    assert {fault.kind for each in drawn for fault in each} == set(FaultKind)
    assert 50 < len(pairs) < 80
    assert sum(a.kind in SILENCES and a.at_s < b.at_s < a.until_s for a, b in pairs) > 20


def test_simulate_writes_a_drive_and_the_map_of_the_survey_with_its_stock(cli, tmp_path):
    result = cli("simulate", "--out", tmp_path, "--site", "symmetric", "--restocked", 1, "--duration", 2)
    assert result.returncode == 0, result.stderr
    surveyed, today = (Site(0, Style.SYMMETRIC, 1.0).world(day).items().values() for day in (0, 1))
    for name in ("map.flmap", "map.yaml"):
        points = means(load_map(tmp_path / name).cells())[::40]
        then, now = (np.mean(np.abs(outside_m(points, each)) < 0.06) for each in (surveyed, today))
        assert now < 0.6 < 0.75 < then  # The other cells hold mixed pixels and floor hits.
    assert len(np.loadtxt(tmp_path / "reference.tum")) > 140


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ("--site depot", "give one of hall, racking"),
        ("--restocked 0.5", "add --site racking"),
        ("--site racking --restocked nan", "give a share from 0 to 1"),
        ("--site racking --day -1", "--day is -1"),
        ("--site plain --rebuilt-on 1", "no spare plots"),
        ("--site racking --fault flood", "give random, spin"),
        ("--site racking --fault spin --duration 3", "longer --duration"),
        ("--site racking --fault carried-bay --fault carried-aisle", "at most one"),
        ("--site racking --every-aisle --fault spin", "survey of day 0"),
    ],
)
def test_simulate_refuses_a_site_that_cannot_be(cli, tmp_path, arguments, said):
    result = cli("simulate", "--out", tmp_path / "run", *arguments.split())
    assert (result.returncode, len(result.stderr.splitlines())) == (2, 1)
    assert said in result.stderr
    assert not (tmp_path / "run").exists()
