import json
import math
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import fleetloc
from edge.measurements import Scan
from fleet.maps.flmap import write_flmap
from fleetloc.sim import Simulation
from tests.support.hall import HALL, prepared


@pytest.fixture
def hall_file(tmp_path):
    write_flmap(tmp_path / "hall.flmap", prepared().site_map)
    return tmp_path / "hall.flmap"


def test_the_example_in_the_manual_finds_the_vehicle(hall_file, monkeypatch, capsys):
    page = (Path(__file__).parents[2] / "docs/python.md").read_text()
    example = re.search(r"```python\n(.*?)```", page, re.DOTALL)[1]
    simulation, rows = Simulation(HALL.world(), HALL.lap()), []
    for scan in (each for each in simulation.measurements(4.0) if isinstance(each, Scan)):
        angles = np.unwrap(np.arctan2(*scan.geometry.directions.T[::-1]))
        beams = {"angle_min": angles[0], "angle_increment": angles[1] - angles[0]}
        beams["time_increment"] = scan.geometry.offsets_s[1]
        odometry = simulation.start.between(simulation.truth(scan.time))._asdict()
        rows.append({"t": scan.time, "odometry": odometry, "scan": beams | {"ranges": scan.ranges.tolist()}})
    monkeypatch.chdir(hall_file.parent)
    Path("drive.json").write_text(json.dumps(rows))
    Path("vehicle.yaml").write_text("lasers: [{{mount: {{x: {}, y: {}}}}}]".format(*scan.geometry.origin))
    exec(example, {})
    state, x, y = capsys.readouterr().out.splitlines()[-1].split()
    assert state == "localized"
    assert math.dist((float(x), float(y)), simulation.truth(scan.time)[:2]) < 0.05


def test_bad_input_raises_the_public_error_and_the_localizer_carries_on(hall_file):
    with pytest.raises(fleetloc.InputError, match="nowhere"):
        fleetloc.load_map("nowhere.flmap")
    localizer = fleetloc.Localizer(fleetloc.load_map(hall_file))
    with pytest.raises(fleetloc.InputError, match="odometry"):
        localizer.process(fleetloc.Odometry(t=1, x=math.nan, y=0, yaw=0))
    with pytest.raises(fleetloc.InputError, match="one number for each beam"):
        localizer.process(fleetloc.Scan(t=1, ranges=np.ones((90, 1)), angle_min=0, angle_increment=0.01))
    with pytest.raises(fleetloc.InputError, match="yaw"):
        localizer.set_pose((3, 4))
    localizer.set_pose(fleetloc.Pose(3, 4, 0))
    assert localizer.process(fleetloc.Imu(t=1, gz=0)) is None
    assert localizer.process(fleetloc.Twist(t=1, vx=0)).pose == pytest.approx((3, 4, 0), abs=1e-3)


def test_importing_the_package_loads_no_estimator_until_one_is_used():
    code = "import sys, fleetloc; sys.exit('numpy' in sys.modules or dir(fleetloc) != fleetloc.__all__)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
    assert all(getattr(fleetloc, name).__doc__ for name in fleetloc.__all__)


def test_the_manual_lists_every_public_name():
    page = (Path(__file__).parents[2] / "docs/python.md").read_text()
    assert [name for name in dir(fleetloc) if not re.search(f"`{name}[`(]", page)] == []


def drive_in_the_hall(hall_file, stamp_of, config=""):
    """Each estimate with the truth at its stamp. `stamp_of` may give None, for a reading that is lost."""
    simulation, rows = Simulation(HALL.world(), HALL.lap()), []
    scans = [each for each in simulation.measurements(9.0) if isinstance(each, Scan)]
    file = hall_file.with_name("vehicle.yaml")
    file.write_text("lasers: [{{mount: {{x: {}, y: {}}}}}]\n".format(*scans[0].geometry.origin) + config)
    localizer = fleetloc.Localizer(fleetloc.load_map(hall_file), start=simulation.start, config=file)
    angles = np.unwrap(np.arctan2(*scans[0].geometry.directions.T[::-1]))
    beams = {"angle_min": angles[0], "angle_increment": angles[1] - angles[0]}
    beams["time_increment"] = scans[0].geometry.offsets_s[1]
    for number, scan in enumerate(scans):
        if (stamp := stamp_of(number / len(scans), scan.time)) is not None:
            odometry = simulation.start.between(simulation.truth(scan.time))
            estimate = localizer.process(fleetloc.Odometry(t=scan.time, **odometry._asdict()))
            rows.append((estimate, simulation.truth(scan.time)))
            estimate = localizer.process(fleetloc.Scan(t=stamp, ranges=scan.ranges, **beams))
            rows.append((estimate, simulation.truth(stamp)))
    return rows[len(rows) // 4 :]


@pytest.mark.parametrize("error_s", [-1.0, 0.25, 1.0])
def test_one_bad_stamp_costs_one_pose_and_none_is_outside_its_bound(hall_file, caplog, error_s):
    errors_s = [error_s]
    rows = drive_in_the_hall(
        hall_file, lambda share, t: t + (errors_s.pop() if errors_s and share > 0.6 else 0)
    )
    assert all(each.pose.distance(truth) < each.bound for each, truth in rows)
    assert sum(each.pose.distance(truth) > 0.05 for each, truth in rows) == 1
    doubted = [each.reason for each, _ in rows if each.state != "localized"]
    assert doubted == ["the stamp of this measurement is in doubt"] * (abs(error_s) == 1)
    assert "scanner scan" in caplog.text


def test_tracking_goes_on_after_a_silence_of_all_sensors(hall_file):
    rows = drive_in_the_hall(hall_file, lambda share, t: None if 0.5 < share < 0.62 else t)
    assert all(each.pose.distance(truth) < each.bound for each, truth in rows)
    assert all(each.state == "localized" and each.pose.distance(truth) < 0.05 for each, truth in rows[-20:])
