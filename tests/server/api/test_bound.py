import csv
import time

import pytest

from tests.support.scripted_vehicle import ScriptedVehicle, pose_batch


@pytest.mark.parametrize(
    ("name", "sent", "served"),
    [
        ("newer", [0.03, 0.0, 250.00001], [0.03, 0.0, 250.1]),
        ("older", None, [None] * 3),
        ("unpaired", [0.03], [None] * 3),
    ],
)
def test_poses_vehicles_and_the_export_give_the_bound(site, name, sent, served):
    now = round(time.time())
    with ScriptedVehicle(site.add_vehicle(name, "hall")) as vehicle:
        vehicle.deliver(pose_batch(now, now + 1, now + 2, bounds=sent))
    assert [pose["bound"] for pose in site.poses(name)] == served
    assert [pose["bound"] for pose in site.poses(name, step_s=2)] == served[::2]
    (listed,) = [each for each in site.items("/vehicles") if each["id"] == name]
    assert listed["bound"] == listed["pose"]["bound"] == served[-1]
    table = site.http.get(f"/api/v1/vehicles/{name}/poses?format=csv").text.splitlines()
    assert [float(row["bound"]) if row["bound"] else None for row in csv.DictReader(table)] == served
