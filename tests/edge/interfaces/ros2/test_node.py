"""`fleetloc ros` on the real rclpy and Fast DDS."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.spatial import KDTree

from fleet.errors import InputError
from fleet.geometry import Pose
from fleet.maps.cells import means
from fleet.maps.load import load_map
from tests.support.ros import MAP, IsolatedRos, distances_m, replay

TF_TOLERANCE_NS = 10**9


@pytest.fixture(scope="module")
def ros():
    try:
        return IsolatedRos()
    except InputError as error:
        pytest.skip(str(error))


@pytest.fixture(scope="module")
def replayed(data):
    return replay(data)


@pytest.fixture(scope="module")
def runs(ros, data, tmp_path_factory, system_program):
    """Side by side, since each waits for much of its time."""
    system_program("mosquitto")
    with ThreadPoolExecutor() as pool:
        yield {
            name: pool.submit(ros.drive, name, data, tmp_path_factory.mktemp(name), tf2=name != "without_tf2")
            for name in ("alone", "linked", "without_tf2", "odometry_in_tf")
        }


@pytest.fixture(scope="module")
def alone(runs):
    return runs["alone"].result()


@pytest.fixture(scope="module")
def linked(runs):
    return runs["linked"].result()


def by_stamp(track):
    return {stamp_ns: Pose(*pose) for stamp_ns, *pose in track}


def assert_transforms_chain_to_poses(poses, map_from_odom, odom_from_base, *, from_ns=None):
    """Each sample of odometry has its transform, from half a second after the first pose unless told."""
    from_ns = from_ns or poses[0][0] + 10**9 // 2
    poses, odom_from_base = by_stamp(poses), by_stamp(odom_from_base)
    links = [(stamp_ns - TF_TOLERANCE_NS, Pose(*link)) for stamp_ns, *link in map_from_odom]
    links = [each for each in links if each[0] >= from_ns]
    expected_ns = sorted(each for each in poses.keys() & odom_from_base.keys() if each >= from_ns)
    assert [stamp_ns for stamp_ns, _ in links] == expected_ns
    assert len(links) > 50
    for stamp_ns, link in links:
        miss = poses[stamp_ns].between(link.compose(odom_from_base[stamp_ns]))
        assert max(map(abs, miss)) < 1e-6  # m and rad


def test_a_bag_through_ros_gives_the_track_of_replay(alone, replayed):
    assert len(alone["amcl_pose"]) == len(replayed)
    assert distances_m(alone["amcl_pose"], replayed).max() < 0.01
    planar = np.reshape(alone["covariance"], (6, 6))[np.ix_([0, 1, 5], [0, 1, 5])]
    assert np.array_equal(planar, planar.T)
    assert planar[np.triu_indices(3)] == pytest.approx(replayed[-1][1].covariance, rel=0.01)


def test_the_transforms_chain_to_the_pose(alone):
    assert_transforms_chain_to_poses(
        alone["amcl_pose"], alone["tf"]["map odom"], alone["tf"]["odom base_link"]
    )


def test_when_a_bag_loops_it_is_undrivable_and_without_transforms_until_it_has_found_itself(alone, replayed):
    def second_lap(pick):
        return pick(alone["looped"])[len(pick(alone)) :]

    poses = second_lap(lambda heard: heard["amcl_pose"])
    transforms = second_lap(lambda heard: heard["tf"]["map odom"])
    is_sure = np.array(second_lap(lambda heard: heard["variances"])) < 1.0
    assert not is_sure.all()
    # A sensor's first stamp after the loop looks like a bad one, and gets no pose.
    stamps = np.array(poses)[:, 0] * 1e-9
    answered = [each for each in replayed if np.abs(stamps - each[0]).min() < 1e-5]
    assert len(answered) == len(poses)
    assert distances_m(poses, answered)[is_sure].max() < 0.1
    sure_ns = {pose[0] for pose, sure in zip(poses, is_sure, strict=True) if sure}
    assert {each[0] - TF_TOLERANCE_NS for each in transforms} <= sure_ns
    odometry = second_lap(lambda heard: heard["tf"]["odom base_link"])
    assert_transforms_chain_to_poses(poses, transforms, odometry, from_ns=poses[-100][0])


def test_a_late_subscriber_gets_the_map(alone, data):
    distances_m, _ = KDTree(alone["walls"]).query(means(load_map(data / MAP).cells()))
    assert distances_m.max() < 0.05


def test_diagnostics_give_the_state_and_each_sensor_that_has_spoken(alone):
    def parts(statuses):
        return {name.removeprefix("agv/fleetloc: ") for name in statuses}

    assert parts(alone["statuses"]) == {"pose", "tf", "/agv/front/scan", "/agv/odom"}
    assert parts(alone["looped"]["statuses"]) - parts(alone["statuses"]) == {"/agv/imu", "/agv/gps/fix"}
    assert "localized" in alone["states"]
    localized = [each for each in alone["pose_values"] if each.get("state") == "localized"]
    assert all(float(each["sigma_m"]) < float(each["bound_m"]) < 2 for each in localized)
    assert localized


def test_bad_messages_are_named_and_left_out(alone):
    for warning in (
        "initial pose in 'odom'",
        "ignoring an initial pose: ",
        "/gps/fix: skipping a damaged message",
    ):
        assert warning in alone["stderr"]


def test_an_initial_pose_is_kept_until_the_servers_map_has_come(linked, replayed):
    assert "the map" in linked["without_map"]["fleetloc: pose"]
    assert distances_m(linked["amcl_pose"], replayed).max() < 0.01
    assert linked["walls"]


def test_a_linked_node_tells_the_server_and_the_vehicles_controller(linked):
    position = linked["controller"]["agvPosition"]
    told = [(each["x"], each["y"]) for each in [position, *linked["stored"]]]
    assert KDTree(np.array(linked["amcl_pose"])[:, 1:3]).query(told)[0].max() < 0.01
    assert position["mapId"] == "floor"


def test_in_place_of_robot_localization_it_gives_odometry_too(linked, replayed):
    odometry = linked["tf"]["odom base_link"]
    assert len(odometry) > 200
    assert linked["odometry/filtered"] == odometry
    assert_transforms_chain_to_poses(linked["amcl_pose"], linked["tf"]["map odom"], odometry)
    twists = {round(stamp, 3): estimate.twist for stamp, estimate in replayed}
    expected = [twists[round(each[0] * 1e-9, 3)] for each in odometry]
    assert np.array(linked["speeds"]) == pytest.approx(np.array(expected), abs=0.01)


def test_without_tf2_msgs_it_says_so_once_and_gives_the_rest(runs, replayed):
    heard = runs["without_tf2"].result()
    assert heard["stderr"].count("tf is off") == 1
    assert "no tf from" not in heard["stderr"]
    assert distances_m(heard["amcl_pose"], replayed).max() < 0.05  # Its odometry is a twist.
    assert heard["walls"]
    assert "localized" in heard["states"]


def test_a_wrong_ros_parameter_is_refused_without_a_traceback(ros, data, tmp_path):
    arguments = ["--map", data / MAP, "--ros-args", "-p", "tf_broadcast:=often"]
    done = ros.python(tmp_path, "-m", "fleetloc", "ros", *arguments)
    assert (done.returncode, len(done.stderr.splitlines())) == (2, 1), done.stderr
    assert "tf_broadcast" in done.stderr


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--map", "depot.yaml"], "cannot import rclpy"),
        (["--link", "agv.link"], "--link with --state"),
        (["--mpa", "depot.yaml"], "'--mpa' is not an option"),
    ],
)
def test_what_is_missing_is_said_in_one_line(cli, tmp_path, arguments, cause):
    (tmp_path / "rclpy.py").write_text("raise ImportError")  # Hides a real one.
    done = cli("ros", *arguments, env={"PYTHONPATH": str(tmp_path)})
    assert (done.returncode, len(done.stderr.splitlines())) == (2, 1)
    assert cause in done.stderr


def test_tf_stands_in_for_an_odometry_topic_that_stays_silent(runs, replayed):
    run = runs["odometry_in_tf"].result()
    assert len(run["amcl_pose"]) > run["scans"] + 20  # It drives for the last 1.5 s.
    stamp_ns, x, y, _ = run["amcl_pose"][-1]
    _, nearest = min(replayed, key=lambda each: abs(each[0] - stamp_ns * 1e-9))
    assert nearest.pose.distance(Pose(x, y)) < 0.05
    assert "fleetloc: /tf" in run["statuses"]


def test_a_remapped_scanners_delay_does_not_make_the_track_saw(runs):
    track = np.array(sorted(runs["odometry_in_tf"].result()["amcl_pose"])[-40:])
    driven_m = np.hypot(*np.diff(track[:, 1:3], axis=0).T).sum()
    assert 0.2 < driven_m < 2 * np.hypot(*(track[-1] - track[0])[1:3])
