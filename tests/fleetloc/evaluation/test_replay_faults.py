"""Bad numbers and bad clocks, on a drive along x at 1 m/s whose wheels read 2% long."""

import numpy as np
import pytest

from edge.inputs.bag_writer import write_bag
from edge.inputs.recording import open_recording
from edge.measurements import GnssFix, OdometryPose, PoseFix
from fleet.geometry import Pose
from fleet.vehicle import VehicleSettings
from fleetloc.evaluation.replay import Replay


def drive():
    return {
        "odometry": ("t,vx,wz", [[1000 + t / 10, 1.02, 0] for t in range(200)]),
        "imu": ("t,gz", [[1000 + t / 10, 0.0001 * (-1) ** t] for t in range(200)]),
        "pose": ("t,x,y,yaw,sigma_xy", [[1000 + t, t, 0, 0, 0.05] for t in range(20)]),
        "gnss": ("t,x,y,sigma", [[1000.5 + t, t + 0.5, 0, 1] for t in range(19)]),
    }


def replay(folder, files, **settings):
    for name, (header, rows) in files.items():
        (folder / f"{name}.csv").write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]))
    run = Replay(open_recording(folder, VehicleSettings(**settings)), None, start=Pose())
    return np.array([(stamp, *at.pose, *at.covariance) for stamp, at in run]), run.counters


@pytest.mark.parametrize("sensor", ["pose", "gnss"])
@pytest.mark.parametrize("sigma", [0, -1, "nan", 1e308])
def test_an_impossible_noise_never_reaches_the_filter(tmp_path, caplog, sensor, sigma):
    faulty, clean = drive(), drive()
    faulty[sensor][1][5][-1], clean[sensor][1][5][-1] = sigma, ""
    if sigma == 1e308:
        del clean[sensor][1][5]
    track, counters = replay(tmp_path, faulty)
    assert np.array_equal(track, replay(tmp_path, clean)[0])
    assert counters["bad_variances"] == 1
    assert f"{sensor}.csv" in caplog.text


@pytest.mark.parametrize(("sensor", "column"), [("odometry", 1), ("odometry", 2), ("imu", 1), ("gnss", 2)])
def test_a_nan_sample_is_as_if_it_were_not_there(tmp_path, sensor, column):
    faulty, clean = drive(), drive()
    faulty[sensor][1][7][column] = "nan"
    del clean[sensor][1][7]
    track, counters = replay(tmp_path, faulty)
    assert np.array_equal(track, replay(tmp_path, clean)[0])
    assert counters["bad_messages"] == 1


def test_a_clock_that_steps_back_is_one_event_and_tracking_goes_on(tmp_path):
    files = drive()
    for _, rows in files.values():
        for row in rows:
            row[0] -= 60 * (row[0] > 1010.25)
    track, counters = replay(tmp_path, files)
    assert counters["clock_steps"] == 1
    assert track[-1, 0] == pytest.approx(959.9)
    assert np.abs(track[:, 1] - (track[:, 0] - 1000) % 60).max() < 0.05


@pytest.mark.parametrize("sensor", ["odometry", "pose"])
@pytest.mark.parametrize("stamp", [0, "nan", 5000, 900, 1e300])
def test_one_bad_stamp_resets_nothing(tmp_path, sensor, stamp):
    files = drive()
    files[sensor][1][9][0] = stamp
    track, counters = replay(tmp_path, files)
    assert (counters["bad_stamps"], counters["clock_steps"]) == (1, 0)
    assert np.allclose(track[-50:], replay(tmp_path, drive())[0][-50:], atol=1e-3)


def test_the_row_of_a_delayed_sensor_is_the_pose_at_its_stamp(tmp_path):
    files = drive()
    for row in files["pose"][1]:
        row[0] += 0.3
    track, _ = replay(tmp_path, files, pose={"delay_s": 0.3})
    assert np.abs(track[50:, 1] - (track[50:, 0] - 1000)).max() < 0.05


@pytest.mark.parametrize("sigma", [0.0, 1e154])
def test_an_impossible_variance_in_a_bag_is_named_by_its_topic(tmp_path, caplog, sigma):
    fixes = [PoseFix(1, 1, Pose(), 0.1, 0.1), PoseFix(2, 2, Pose(), sigma, 0.1)]
    fixes.append(GnssFix(3, 3, 48.0, 11.0, sigma_m=sigma))
    write_bag(tmp_path / "bag", ((each.time, each) for each in fixes))
    track, counters = replay(tmp_path / "bag", {}, pose={"topic": "/pose"})
    assert (len(track), counters["bad_variances"]) == (1 if sigma else 3, 2)
    assert np.isfinite(track).all()
    assert "/pose: " in caplog.text
    assert "/fix: " in caplog.text


@pytest.mark.parametrize("error_s", [-1, 1])
@pytest.mark.parametrize("form", ["csv", "bag", "carmen"])
def test_no_row_is_outside_its_bound_when_one_stamp_is_a_second_off(tmp_path, caplog, form, error_s):
    arrivals = 1000 + np.arange(200) / 10
    rows = [(at, at + error_s * (number == 100), at - 1000) for number, at in enumerate(arrivals.tolist())]
    path = tmp_path / form
    if form == "bag":
        write_bag(path, ((at, OdometryPose(stamp, stamp, Pose(x))) for at, stamp, x in rows))
    elif form == "carmen":
        path.write_text("".join(f"ODOM {x} 0 0 0 0 0 {stamp} host {1 + x}\n" for _, stamp, x in rows))
    else:
        path.mkdir()
        (path / "odometry.csv").write_text("t,x,y,yaw\n" + "".join(f"{t},{x},0,0\n" for _, t, x in rows))
    run = Replay(open_recording(path), None, start=Pose())
    track = list(run)
    assert [stamp for stamp, _ in track] == pytest.approx([stamp for _, stamp, _ in rows], abs=1e-6)
    assert run.counters == {"bad_stamps": 1}
    assert f"stamp {1010 + error_s:.3f}" in caplog.text
    errors_m = np.array([abs(each.x - (stamp - 1000)) for stamp, each in track])
    assert np.delete(errors_m, 100)[10:].max() < 0.02
    assert track[100][1].bound - track[99][1].bound > errors_m[100] > 0.8
