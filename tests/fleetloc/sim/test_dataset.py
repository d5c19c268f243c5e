import dataclasses

import numpy as np
import pytest
from rosbags.highlevel import AnyReader
from scipy.spatial.transform import Rotation

from edge.inputs.bag_writer import write_bag
from edge.inputs.recording import open_recording
from edge.measurements import Scan, ScanGeometry
from fleet.errors import InputError
from fleet.geometry import Pose
from fleet.maps.flmap import read_flmap
from fleet.vehicle import VehicleSettings
from fleetloc.sim import InertialUnit, Scanner, Simulation, Vehicle, Warehouse, Wheels


def messages(bag, topic):
    with AnyReader([bag]) as reader:
        return [
            reader.deserialize(data, connection.msgtype)
            for connection, _, data in reader.messages()
            if connection.topic == topic
        ]


@pytest.fixture(scope="module")
def run(cli, tmp_path_factory):
    folder = tmp_path_factory.mktemp("simulated") / "a run"
    result = cli("simulate", "--out", folder, "--duration", 4, "--seed", 2)
    assert result.returncode == 0, result.stderr
    return folder


def test_the_files_hold_the_truth_and_the_bag_does_not(run):
    hall = Warehouse(seed=2)
    simulation = Simulation(hall.world(), hall.lap())
    t, x, y, _, _, _, qz, qw = np.loadtxt(run / "reference.tum").T
    assert len(t) == 201
    assert (x[-1], y[-1], 2 * np.arctan2(qz, qw)[-1]) == pytest.approx(simulation.truth(t[-1]), abs=1e-5)
    assert np.loadtxt(run / "start.txt", delimiter=",") == pytest.approx(simulation.start, abs=1e-6)
    surveyed = np.loadtxt(run / "reflectors.csv", delimiter=",", skiprows=1, usecols=(1, 2))
    mapped = [(each.x, each.y) for each in read_flmap(run / "map.flmap").reflectors]
    np.testing.assert_allclose(surveyed, mapped, atol=1e-6)
    links = [link for each in messages(run / "bag", "/tf") for link in each.transforms]
    assert {(link.header.frame_id, link.child_frame_id) for link in links} == {("odom", "base_link")}
    assert links[0].transform.translation.x == pytest.approx(0, abs=0.001)


@pytest.mark.parametrize(
    "arguments", [(), ("--duration", "nan"), ("--duration", "0"), ("--duration", "1e9"), ("--seed", "-1")]
)
def test_a_used_folder_or_a_bad_number_is_refused_in_one_line(cli, run, arguments):
    result = cli("simulate", "--out", run, *arguments)
    assert result.returncode == 2
    assert len(result.stderr.splitlines()) == 1
    assert (arguments[0] if arguments else "already holds") in result.stderr


def tilted_scan(roll_pitch_yaw, angles):
    beams = Rotation.from_euler("xyz", roll_pitch_yaw).apply(
        np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    )
    geometry = ScanGeometry((0.3, -0.2), beams[:, :2], np.arange(len(angles)) * 1e-4, 20.0)
    return Scan(5.0, 5.0, "/rear/scan", geometry, np.linspace(1, 9, len(angles)))


@pytest.mark.parametrize("mount", [(0, 0, 0), (0, 0, 3), (np.pi, 0, -1), (0.1, -0.2, 2), (3, 0.2, 0.5)])
@pytest.mark.parametrize("angles", [np.linspace(-1, 2, 700), np.radians(np.arange(360.0))[::-1]])
def test_a_ros_reader_finds_each_beam_where_it_was(tmp_path, mount, angles):
    scan = tilted_scan(mount, angles)
    write_bag(tmp_path / "bag", [(5.1, scan)])
    (message,), (static,) = messages(tmp_path / "bag", "/rear/scan"), messages(tmp_path / "bag", "/tf_static")
    (link,) = static.transforms
    q, place = link.transform.rotation, link.transform.translation
    stated = message.angle_min + message.angle_increment * np.arange(len(message.ranges))
    beams = Rotation.from_quat([q.x, q.y, q.z, q.w]).apply(
        np.column_stack([np.cos(stated), np.sin(stated), 0 * stated])
    )
    assert (link.child_frame_id, place.x, place.y) == (message.header.frame_id, 0.3, -0.2)
    np.testing.assert_allclose(beams[:, :2], scan.geometry.directions, atol=1e-5)


def test_a_bag_that_cannot_be_finished_leaves_nothing(tmp_path):
    even, uneven = (tilted_scan((0, 0, 0), np.linspace(0, 1, 50) ** power) for power in (1, 2))
    with pytest.raises(InputError, match="evenly spaced"):
        write_bag(tmp_path / "bag", [(5.1, even), (5.2, uneven)])
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "vehicle",
    [
        Vehicle(imu=InertialUnit(position=(0.2, -0.1, 0.3))),
        Vehicle(
            (Scanner("front"), Scanner("rear", Pose(-0.5, 0, 3), upside_down=True)), Wheels(as_twist=True)
        ),
    ],
)
def test_our_reader_gets_back_what_was_written(tmp_path, vehicle):
    hall = Warehouse()
    simulation = Simulation(hall.world(), hall.lap().repeating(10), vehicle)
    write_bag(tmp_path / "bag", ((simulation.start_time + s, each) for s, each in simulation.arrivals(1)))
    read = open_recording(tmp_path / "bag", VehicleSettings())
    for written, got in zip(simulation.measurements(1), read, strict=True):
        assert type(got) is type(written)
        assert got.stamp == pytest.approx(written.stamp, abs=1e-6)
        np.testing.assert_allclose(content(got), content(written), atol=1e-5)


def content(measurement):
    if not isinstance(measurement, Scan):
        return np.hstack(dataclasses.astuple(measurement)[2:])
    geometry = measurement.geometry
    points = geometry.origin + measurement.ranges[:, None] * geometry.directions
    return np.column_stack([points, geometry.offsets_s, measurement.intensities / 1000])
