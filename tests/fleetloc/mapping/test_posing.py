import numpy as np
import pytest

from edge.inputs.bag_writer import write_bag
from edge.measurements import Scan
from edge.scan.points import PATH_KNOTS, sweep_s
from fleet.geometry import Pose
from fleet.maps.cells import means
from fleet.maps.load import load_map
from fleetloc.evaluation.tum import read_tum, tum_line
from fleetloc.mapping.posed_scan import PosedScan
from fleetloc.mapping.posing import Posing
from fleetloc.sim import Route, Scanner, Simulation, Vehicle, Wheels, corridor

FRONT = Scanner("front", beams=181)
REAR = Scanner("rear", Pose(-0.4, 0.0, np.pi), rate_hz=13.0, beams=181, phase_s=0.031)
EXACT_WHEELS = {"radius_tolerance": 0, "track_tolerance": 0, "slip_sigma": 0}


def simulated(scanners=(FRONT,), wheels=None):
    route = Route(Pose(3.0, 0.0, 0.0)).straight(3.0).turn(2.0).wait(0.5)
    return Simulation(corridor(10.0, 4.0, Pose()), route.trajectory(), Vehicle(scanners, wheels, None))


def truth(simulation, step_s, first_s=0.0):
    seconds = np.arange(first_s, simulation.trajectory.duration_s, step_s)
    return np.column_stack([simulation.start_time + seconds, simulation.trajectory.poses(seconds)])


def worst_point_m(simulation, posing):
    worst = 0.0
    for posed in posing.scans():
        pose = simulation.truth(posed.scan.time)
        knots = posed.scan.time + np.linspace(0, sweep_s(posed.scan), PATH_KNOTS)
        exact = PosedScan(
            posed.scan, pose, np.array([pose.between(simulation.truth(each)) for each in knots])
        )
        worst = max(worst, np.abs(posed.beams() - exact.beams()).max())
    return worst


@pytest.mark.parametrize(("step_s", "first_s"), [(0.1, 0.0), (0.02, -0.007), (0.001, -0.0004)])
def test_dense_poses_place_every_beam_of_both_scanners(step_s, first_s):
    simulation = simulated((FRONT, REAR))
    posing = Posing(list(simulation.measurements()), truth(simulation, step_s, first_s)[::-1])
    assert len(posing.poses) >= posing.scan_count - 2
    assert worst_point_m(simulation, posing) < 0.002


@pytest.mark.parametrize("as_twist", [False, True])
def test_sparse_poses_pick_their_scans_and_odometry_deskews_them(as_twist):
    simulation = simulated((FRONT, REAR), Wheels(as_twist=as_twist, **EXACT_WHEELS))
    poses = truth(simulation, 1.3)
    posing = Posing(list(simulation.measurements()), poses)
    front = [each.scan.stamp for each in posing.scans() if each.scan.sensor == "front"]
    assert front == pytest.approx(poses[:, 0], abs=1e-5, rel=0)
    assert len(posing.poses) == 2 * len(poses)
    assert worst_point_m(simulation, posing) < 0.01


def test_no_pose_is_made_up_inside_a_long_gap():
    simulation = simulated()
    poses = truth(simulation, 0.02, 0.007)
    posing = Posing(list(simulation.measurements()), np.delete(poses, slice(100, 200), axis=0))
    assert not ((posing.poses[:, 0] > poses[101, 0]) & (posing.poses[:, 0] < poses[198, 0])).any()
    assert len(posing.poses) >= posing.scan_count - 22


def test_map_build_draws_a_bag_and_refuses_poses_of_another_recording(cli, tmp_path):
    simulation = simulated()
    bag, out, poses, used, survey = (
        tmp_path / each for each in ("bag", "a.flmap", "a.tum", "b.tum", "a.csv")
    )
    write_bag(bag, ((simulation.start_time + at_s, each) for at_s, each in simulation.arrivals()))
    poses.write_text("".join(tum_line(*row) for row in truth(simulation, 0.02)))
    survey.write_text("id,x,y\nA1,1,2\n")
    done = cli(
        "map", "build", bag, "--poses", poses, "--out", out, "--trajectory", used, "--reflectors", survey
    )
    assert done.returncode == 0, done.stderr
    site_map = load_map(out)
    cells = site_map.cells()
    x, y = means(cells).T
    sides = (x > 1) & (x < 9)
    assert np.average(np.abs(y[sides]), weights=cells["count"][sides]) == pytest.approx(1.9, abs=0.001)
    assert [each.id for each in site_map.reflectors] == ["A1"]
    assert len(read_tum(used)) == sum(isinstance(each, Scan) for each in simulation.measurements())

    poses.write_text(tum_line(5.0, 0, 0, 0))
    for arguments, words in (
        (["--poses", poses], "no pose lies at a scan"),
        (["--poses", poses, "--start=0,0,0"], "--start"),
    ):
        refused = cli("map", "build", bag, "--out", out, *arguments)
        assert (refused.returncode, refused.stderr.count("\n")) == (2, 1)
        assert words in refused.stderr
    assert load_map(out).manifest() == site_map.manifest()
