import dataclasses
import shutil

import numpy as np
import pytest

from edge.inputs.recording import open_recording
from edge.interfaces.live import readings
from edge.interfaces.live import recording as recorder
from edge.interfaces.live.intake import Intake
from edge.interfaces.live.recording import BagRecorder
from edge.measurements import OdometryTwist, Scan
from fleet.errors import InputError
from fleet.vehicle import VehicleSettings, read_vehicle_file
from tests.support.site import eventually

SENSOR = {"mount": {"x": 0.4, "y": -0.2, "yaw": 0.7}, "delay_s": 0.05, "scale": 1.1}
SECTIONS = ("odometry", "imu", "command", "gnss", "pose", "rangefinder")


def twists(first, count):
    speeds = np.random.default_rng(first).random(count)
    return [OdometryTwist(t, t, vx) for t, vx in zip((first + np.arange(count)) / 100, speeds, strict=True)]


def speeds_in(folder):
    return [each.vx for each in open_recording(folder)]


def numbers_of(measurement):
    if isinstance(measurement, Scan):
        return [measurement.time, *measurement.geometry.origin, *(beams_of(measurement).ravel())]
    return np.hstack(dataclasses.astuple(measurement))


def beams_of(scan):
    return scan.geometry.directions * scan.ranges[:, None]


def test_a_replay_with_the_bags_own_vehicle_file_meets_what_the_vehicle_met(tmp_path):
    lasers = [SENSOR | {"topic": "rear-left", "delay_s": 0.02}, {"topic": "silent"}, SENSOR]
    settings = VehicleSettings(**dict.fromkeys(SECTIONS, SENSOR), lasers=lasers, tracker="particles")
    beams = {"ranges": np.linspace(1, 5, 9), "angle_min": 0.3, "angle_increment": 0.2}
    sent = [
        readings.Odometry(t=10, x=1, y=2, yaw=0.3),
        readings.Scan(t=10, **beams),
        readings.Scan(t=10, **beams, sensor="rear-left"),
        readings.Imu(t=10, gx=0, gy=0.2, gz=0.1, ax=0.2, ay=0.1, az=9.8, yaw=1),
        readings.Command(t=10, vx=1, wz=0.3),
        readings.Gnss(t=10, lat=48, lon=11, sigma=0.5),
        readings.PoseFix(t=10, x=1, y=2, yaw=0.3, sigma_xy=0.1),
        readings.Range(t=10, range=3),
    ]
    intake, folder = Intake(settings), tmp_path / "bag"
    live = [each for reading in sent for each in intake.convert(reading)]
    with BagRecorder(folder, settings) as recording:
        for each in live:
            recording.add(each)
    replay_settings = read_vehicle_file(folder / "vehicle.yaml")
    assert replay_settings.tracker == "particles"
    for ours, replayed in zip(live, open_recording(folder, replay_settings), strict=True):
        assert type(replayed) is type(ours)
        np.testing.assert_allclose(numbers_of(replayed), numbers_of(ours), atol=1e-5)


@pytest.mark.parametrize("tail", [b"", bytes(4096)], ids=["cut", "zeroed"])
def test_a_bag_that_was_never_closed_is_read_as_far_as_it_is_whole(tmp_path, monkeypatch, tail):
    monkeypatch.setattr(recorder, "SYNC_EVERY_S", 0.02)
    sent, file = twists(100, 200), tmp_path / "bag/bag.mcap"

    def holds(count):
        try:
            return len(speeds_in(file.parent)) == count
        except InputError:
            return False

    with BagRecorder(file.parent, VehicleSettings()) as recording:
        for count in (100, 200):
            for each in sent[count - 100 : count]:
                recording.add(each)
            eventually(lambda count=count: holds(count))
            if count == 100:
                safe_bytes = file.stat().st_size
        written = file.read_bytes()
    (tmp_path / "left").mkdir()
    for size in range(safe_bytes, len(written), 397):
        (tmp_path / "left/bag.mcap").write_bytes(written[:size] + tail)
        speeds = speeds_in(tmp_path / "left")
        assert len(speeds) >= 100
        assert speeds == [each.vx for each in sent[: len(speeds)]]


def test_a_recording_ends_whole_at_its_limit(tmp_path, caplog):
    sent = twists(100, 2000)
    with BagRecorder(tmp_path / "bag", VehicleSettings(), max_mb=0.05) as recording:
        for each in sent:
            recording.add(each)
    speeds = speeds_in(tmp_path / "bag")
    assert 100 < len(speeds) < len(sent)
    assert speeds == [each.vx for each in sent[: len(speeds)]]
    assert (tmp_path / "bag/bag.mcap").stat().st_size < 50_000
    assert ["--record-max-mb" in each.message for each in caplog.records] == [True]


def test_a_recording_leaves_room_for_the_outbox(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(recorder, "SYNC_EVERY_S", 0.02)
    settings = VehicleSettings(outbox={"max_disk_mb": 2 * shutil.disk_usage(tmp_path).free / 1e6})
    with BagRecorder(tmp_path / "bag", settings):
        assert eventually(lambda: "of the disk are free" in caplog.text)
        assert (tmp_path / "bag/metadata.yaml").exists()


def test_a_recording_overwrites_nothing(tmp_path):
    with pytest.raises(InputError, match="exists already"), BagRecorder(tmp_path, VehicleSettings()):
        pass
