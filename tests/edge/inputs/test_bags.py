import math
import shutil
import sqlite3
import struct
from collections import Counter
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_typestore

from edge.inputs.bags.storage import Storage
from edge.inputs.recording import open_recording
from fleet.errors import InputError
from fleet.vehicle import VehicleSettings, read_vehicle_file

TWIST, IMU = "geometry_msgs/msg/TwistStamped", "sensor_msgs/msg/Imu"
STEADY = [("/speed", 1000 + i / 10, float(i)) for i in range(600)]
VEHICLES = Path(__file__).parents[3] / "benchmarks" / "vehicles"


def message(types, kind, ros1, time, speed):
    stamp = types["builtin_interfaces/msg/Time"](*divmod(round(time * 1e9), 10**9))
    header = types["std_msgs/msg/Header"](*[0] * ros1, stamp, "base_link")
    still, moving = (types["geometry_msgs/msg/Vector3"](x, 0, 0) for x in (0, speed))
    if kind == TWIST:
        return types[TWIST](header, types["geometry_msgs/msg/Twist"](moving, still))
    level, unknown = types["geometry_msgs/msg/Quaternion"](0, 0, 0, 1), np.zeros(9)
    return types[IMU](header, level, unknown, still, unknown, still, unknown)


def write(folder, form, rows):
    """A bag of (topic, time, speed), written by rosbags in a form such as `mcap` or `ros1 LZ4`."""
    storage, _, packing = form.partition(" ")
    ros1 = storage == "ros1"
    store, path = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_HUMBLE), folder / "run"
    if ros1:
        writer = rosbag1.Writer(path)
        writer.chunk_threshold = 4000
        if packing:
            writer.set_compression(writer.CompressionFormat[packing])
    else:
        writer = rosbag2.Writer(path, version=9, storage_plugin=rosbag2.StoragePlugin[storage.upper()])
        if packing:
            writer.set_compression(rosbag2.CompressionMode[packing], rosbag2.CompressionFormat.ZSTD)
    serialize = store.serialize_ros1 if ros1 else store.serialize_cdr
    kinds = {name: IMU if name == "/imu" else TWIST for name, _, _ in rows}
    with writer:
        topics = {name: writer.add_connection(name, kind, typestore=store) for name, kind in kinds.items()}
        for name, time, speed in rows:
            data = serialize(message(store.types, kinds[name], ros1, time, speed), kinds[name])
            writer.write(topics[name], round(time * 1e9), data)
    return path


def speeds(path, **settings):
    return [each.vx for each in open_recording(path, VehicleSettings(**settings))]


@pytest.mark.parametrize(
    "form",
    ["ros1", "ros1 BZ2", "ros1 LZ4", "sqlite3", "sqlite3 FILE", "sqlite3 MESSAGE", "mcap", "mcap STORAGE"],
)
def test_every_form_of_bag_is_read_whole(tmp_path, caplog, form):
    assert speeds(write(tmp_path, form, STEADY)) == list(range(600))
    assert not caplog.text


@pytest.mark.parametrize("form", ["ros1", "ros1 LZ4", "sqlite3", "mcap"])
def test_a_bag_cut_short_is_read_as_far_as_it_is_whole(tmp_path, caplog, form):
    path = write(tmp_path, form, STEADY)
    file = next(path.glob("run*")) if path.is_dir() else path
    file.write_bytes(file.read_bytes()[: int(file.stat().st_size * 0.7)])
    read = speeds(path)
    assert 200 < len(read) < 600
    assert read == list(range(len(read)))
    assert caplog.text.count("cut short") == 1


@pytest.mark.parametrize("form", ["ros1", "sqlite3", "mcap"])
def test_zeros_left_by_a_power_loss_are_not_taken_for_readings(tmp_path, caplog, form):
    path = write(tmp_path, form, STEADY)
    file = next(path.glob("run*")) if path.is_dir() else path
    whole = file.read_bytes()
    cut = whole.index(struct.pack("<d", 400.0)) + 7  # Inside a speed, which would become nearly 0.
    cut -= cut % 4096 if form == "sqlite3" else 0  # SQLite writes whole pages.
    file.write_bytes(whole[:cut].ljust(len(whole), b"\0"))
    read = speeds(path)
    assert 300 < len(read) <= 400
    assert read == list(range(len(read)))
    assert caplog.text.count("cut short") == 1


def test_a_database_whose_inner_pages_are_lost_gives_its_whole_rows(tmp_path):
    path, blobs = tmp_path / "run.db3", [bytes([number % 255 + 1]) * (90 + number) for number in range(900)]
    with closing(sqlite3.connect(path)) as database, database:
        database.execute("PRAGMA page_size = 512")  # So that the tree is deep, and long rows overflow.
        database.execute("CREATE TABLE topics(id INTEGER PRIMARY KEY, name, type)")
        database.execute("CREATE TABLE messages(id INTEGER PRIMARY KEY, topic_id, timestamp, data)")
        database.execute("INSERT INTO topics VALUES (1, '/imu', ?)", [IMU])
        database.executemany("INSERT INTO messages VALUES (NULL, 1, ?, ?)", enumerate(blobs))
    whole = path.read_bytes()
    for share in (0.05, 0.5):
        path.write_bytes(whole[: int(len(whole) * share)])
        read = [data for _, _, data in Storage(path).records(bool)]
        assert read == blobs[: len(read)]
        assert sum(map(len, read)) > 0.8 * share * sum(map(len, blobs))


def test_a_split_bag_without_metadata_is_read_in_order(tmp_path, caplog):
    (tmp_path / "bag").mkdir()
    for number, rows in ((9, STEADY[:5]), (10, STEADY[5:9])):
        part = write(tmp_path / str(number), "mcap", rows)
        shutil.move(next(part.glob("*.mcap")), tmp_path / "bag" / f"bag_{number}.mcap")
    assert speeds(tmp_path / "bag") == list(range(9))
    assert "metadata.yaml is missing" in caplog.text


@pytest.mark.parametrize("form", ["ros1", "sqlite3", "mcap"])
def test_a_recorder_whose_clock_steps_back_keeps_its_order(tmp_path, form):
    rows = [(name, time - 20 * (speed >= 300), speed) for name, time, speed in STEADY]
    recording = open_recording(write(tmp_path, form, rows))
    read = list(recording)
    assert [each.stamp for each in read] == pytest.approx([row[1] for row in rows])
    assert [each.time for each in read] == pytest.approx([row[1] for row in STEADY], abs=0.21)
    assert recording.counters["clock_steps"] == 1


def test_commands_are_not_taken_for_odometry_unless_named(tmp_path):
    path = write(tmp_path, "mcap", [("/cmd_vel", 5, 1.0), ("/wheels/speed", 5, 2.0)])
    assert speeds(path) == [2]
    assert speeds(path, odometry={"topic": "cmd_vel"}) == [1]
    with pytest.raises(InputError, match="no odometry topic '/odom'; use one of /cmd_vel, /wheels/speed"):
        speeds(path, odometry={"topic": "/odom"})


def test_a_folder_without_a_bag_is_refused(tmp_path):
    with pytest.raises(InputError, match="holds no"):
        speeds(tmp_path)


@pytest.mark.parametrize(
    ("name", "counts", "laser_at"),
    [
        ("ros1/pioneer_test1.bag", {"laser": 311, "odometry": 313}, (0, 0)),
        ("ros1/imu_odom_scan_test5.bag", {"laser": 132, "odometry": 427, "imu": 519}, (0.42, 0.24)),
        ("ros1/multiecho_test3.bag", {"laser": 114, "imu": 617}, (0, 0)),
        ("ros1/scan_tools_demo.bag", {"laser": 360}, (0, 0)),
        ("turtlebot4/macfirst_floor_take_2", {"laser": 357, "odometry": 920}, (0, 0)),
        ("turtlebot4/take_2_mcap/olin_take2_converted.mcap", {"laser": 357, "odometry": 920}, (0, 0)),
    ],
)
def test_public_bags_give_every_message(data, name, counts, laser_at):
    read = list(open_recording(data / "bags" / name))
    assert Counter(each.kind for each in read) == counts
    scan = next(each for each in read if each.kind == "laser")
    assert scan.geometry.origin == pytest.approx(laser_at, abs=0.01)
    assert 0 < np.nanmin(scan.ranges) < np.nanmax(scan.ranges) < scan.geometry.range_max_m


def test_the_husky_file_stands_its_imu_upright(data):
    recording = open_recording(data / "bags/husky/husky.bag", read_vehicle_file(VEHICLES / "husky.yaml"))
    forces = [each.accel for each in recording if each.kind == "imu"]
    assert np.mean(forces, axis=0) == pytest.approx([0, 0, 9.8], abs=0.5)


def test_a_turn_rate_marked_as_unmeasured_is_nan(data):
    recording = open_recording(data / "bags/poles/bag", read_vehicle_file(VEHICLES / "poles.yaml"))
    assert math.isnan(next(each for each in recording if each.kind == "odometry").wz)


def test_a_bag_written_topic_by_topic_is_read_in_order_of_time(tmp_path):
    rows = STEADY[:100:2] + [("/imu", time, speed) for _, time, speed in STEADY[1:100:2]]
    assert [each.kind for each in open_recording(write(tmp_path, "mcap", rows))] == ["odometry", "imu"] * 50
