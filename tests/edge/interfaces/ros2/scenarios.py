"""Runs of `fleetloc ros` beside a vehicle, for the ROS venv. Each prints what was heard, as JSON."""

import gc
import json
import math
import signal
import socket
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import rclpy
from geometry_msgs.msg import TwistStamped
from sensor_msgs.msg import Imu, LaserScan, NavSatFix

from fleet.geometry import Pose
from fleet.maps.load import load_map
from fleet.wire.link import write_link
from tests.edge.interfaces.ros2.vehicle import Vehicle, read_bag
from tests.support.ros import BAG, MAP, START

GIVEN_START = "--start={},{},{}".format(*START)
OPENING_S = 12.0  # The vehicle stands, turns and drives off.
PACED_SPEED = 2.0  # The node still rests between measurements, as it does on a vehicle.


@contextmanager
def running_node(*arguments, stop=signal.SIGTERM, source=None):
    """`source` is another tree of fleetloc to run. Python looks in the working folder first."""
    command = [sys.executable, "-m", "fleetloc", "ros", *map(str, arguments)]
    with subprocess.Popen(command, cwd=source) as process:
        try:
            yield process
        finally:
            process.send_signal(stop)
    assert process.returncode == 0


@contextmanager
def site_with_link(folder):
    from tests.support.site import open_site

    with open_site(folder / "site") as site:
        write_link(folder / "link", site.add_vehicle("agv", "floor"))
        yield site, ["--link", folder / "link", "--state", folder / "state"]


def opening(records):
    return [each for each in records if each[1] < records[0][1] + OPENING_S]


def vehicle_file(folder, **settings):
    (folder / "vehicle.yaml").write_text(json.dumps(settings))
    return ["--config", folder / "vehicle.yaml"]


def alone(data, _):
    """In a namespace, with odom to base from the driver. The sensors start late, and the bag loops."""
    records = read_bag(data / BAG)
    remapped = ["--ros-args", "-r", "__ns:=/agv", "-r", "scan:=front/scan", "-p", "transform_tolerance:=1"]
    topics = {"/scan": ("front/scan", LaserScan), "imu": ("imu", Imu), "fix": ("gps/fix", NavSatFix)}
    with running_node("--map", data / MAP, GIVEN_START, *remapped) as process:
        vehicle = Vehicle(process, "/agv", topics)
        vehicle.send_mounts(records)
        vehicle.connect()
        vehicle.send_pose(Pose(), "odom")
        vehicle.send_pose(Pose(math.nan))
        vehicle.play(records)
        first_lap = vehicle.report()
        vehicle.play(opening(records), looped=True)
        imu, fix = Imu(), NavSatFix(latitude=123.0)
        imu.header.stamp = fix.header.stamp = vehicle.heard["amcl_pose"][-1].header.stamp
        imu.header.frame_id = fix.header.frame_id = "base_link"
        fix.status.status = 0
        vehicle.publishers["imu"].publish(imu)
        vehicle.publishers["fix"].publish(fix)
        vehicle.wait(lambda: "agv/fleetloc: /agv/gps/fix" in vehicle.statuses())
        return first_lap | {"looped": vehicle.report()}


def linked(data, folder):
    """On simulated time and with VDA 5050. Odom to base is the node's, and the pose comes before the map."""
    from paho.mqtt import subscribe

    from tests.support.mosquitto import Mosquitto
    from tests.support.site import eventually

    records = [each for each in opening(read_bag(data / BAG)) if each[0] != "/tf"]
    parameters = ["--ros-args", "-p", "odom_tf_broadcast:=true", "-p", "use_sim_time:=true"]
    with site_with_link(folder) as (site, login), Mosquitto(folder / "broker") as broker:
        vda5050 = {"version": "2.1", "broker": broker.url, "manufacturer": "acme", "serial_number": "1"}
        with running_node(*login, *vehicle_file(folder, vda5050=vda5050), *parameters) as process:
            vehicle = Vehicle(process)
            vehicle.send_mounts(records)
            without_map = vehicle.next_statuses()
            vehicle.send_pose(START)
            site.push_map("floor", load_map(data / MAP))
            vehicle.connect()
            vehicle.play(records)
            controller = subscribe.simple("uagv/v2/acme/1/fleetloc", hostname="127.0.0.1", port=broker.port)
            return vehicle.report() | {
                "without_map": without_map,
                "controller": json.loads(controller.payload),
                "stored": eventually(lambda: site.poses("agv")),
            }


def without_tf2(data, folder):
    """The mount is the vehicle file's, the odometry is a twist, and Ctrl-C ends it."""
    records = opening(read_bag(data / BAG))
    for index, (topic, arrival_s, odometry) in enumerate(records):
        if topic == "/odom":
            odometry.header.frame_id = odometry.child_frame_id
            records[index] = (
                topic,
                arrival_s,
                TwistStamped(header=odometry.header, twist=odometry.twist.twist),
            )
    config = vehicle_file(folder, lasers=[{"mount": {"x": 0.004, "yaw": math.pi / 2}}])
    with running_node("--map", data / MAP, GIVEN_START, *config, stop=signal.SIGINT) as process:
        vehicle = Vehicle(process, topics={"/odom": ("odom", TwistStamped)})
        vehicle.connect()
        vehicle.play(records)
        return vehicle.report()


def odometry_in_tf(data, folder):
    """Nothing publishes on the odometry's topic, and the scanner is remapped and has a delay.

    The pace gives the node the time to notice the silence.
    """
    records = [each for each in opening(read_bag(data / BAG)) if each[0] != "/odom"]
    config = vehicle_file(folder, lasers=[{"topic": "scan", "sweep_s": -0.134, "delay_s": 0.16}])
    remapped = ["--ros-args", "-r", "scan:=front/scan"]
    with running_node("--map", data / MAP, GIVEN_START, *config, *remapped) as process:
        vehicle = Vehicle(process, topics={"/scan": ("front/scan", LaserScan)})
        vehicle.send_mounts(records)
        vehicle.connect()
        vehicle.play(records, PACED_SPEED)
        return vehicle.report() | {"scans": sum(each[0] == "/scan" for each in records)}


def paced(data, folder, source, foreign_map=None, duration_s="inf"):
    """For the benchmark: the bag at a steady pace, streamed to a server in a process of its own.

    On a foreign map the vehicle has no start pose.
    """
    from tests.support.chaos import open_plant

    records, start = read_bag(data / BAG), [] if foreign_map else [GIVEN_START]
    records = [each for each in records if each[1] < records[0][1] + float(duration_s)]
    with (
        open_plant(folder, "embedded", data / (foreign_map or MAP)) as plant,
        running_node("--link", plant.link_file, "--state", plant.state, *start, source=source) as process,
    ):
        vehicle = Vehicle(process)
        vehicle.send_mounts(records)
        vehicle.connect()
        gc.disable()  # A collection over all the messages kept here would count as the node's delay.
        vehicle.play(records, PACED_SPEED)
        return vehicle.report()


if __name__ == "__main__":
    assert [name for _, name in socket.if_nameindex()] == ["lo"], "DDS must not reach a real network"
    scenarios = {each.__name__: each for each in (alone, linked, without_tf2, odometry_in_tf, paced)}
    rclpy.init()
    print(json.dumps(scenarios[sys.argv[1]](Path(sys.argv[2]), Path(sys.argv[3]), *sys.argv[4:])))
