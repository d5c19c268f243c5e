"""What `max_bound_m` does to the state, to each output, and to what the agent keeps and sends."""

import json

import pytest

from edge.agent.agent import Agent
from edge.agent.playback import play
from edge.interfaces.socket.lines import pose_line
from edge.interfaces.vda5050.messages import motion
from edge.measurements import Mistimed, Scan
from fleet.vehicle import VehicleSettings
from fleet.vehicle.vda5050 import Vda5050Settings
from fleetloc.evaluation.details import details_line
from fleetloc.sim import Simulation
from tests.support.hall import HALL, drive, prepared
from tests.support.site import open_site


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    with open_site(tmp_path_factory.mktemp("site")) as site:
        site.push_map("hall", prepared().site_map)
        yield site


def test_past_the_limit_the_pose_is_lost_until_scans_bring_the_bound_back():
    simulation = Simulation(HALL.world(), HALL.lap())
    blind_s = simulation.start_time + 4, simulation.start_time + 8
    sent = [
        each
        for each in simulation.measurements(11.0)
        if not (isinstance(each, Scan) and blind_s[0] < each.time < blind_s[1])
    ]
    free, limited = (
        drive(simulation, prepared(), measurements=sent, settings=VehicleSettings(max_bound_m=limit_m))
        for limit_m in (None, 0.2)
    )
    assert free.between(2).states == {"localized", "odometry_only"}
    assert [each.state == "lost" for each in limited.between(2).estimates] == [
        each.bound > 0.2 for each in free.between(2).estimates
    ]
    assert (limited.between(7.5, 7.8).states, limited.between(10).states) == ({"lost"}, {"localized"})
    assert [(each.pose, each.epoch) for each in limited.estimates] == [
        (each.pose, each.epoch) for each in free.estimates
    ]


@pytest.mark.parametrize(("vehicle", "limit_m"), [("within", 0.5), ("past", 0.001)])
def test_past_the_limit_all_outputs_say_why_and_nothing_is_saved_or_taught(site, tmp_path, vehicle, limit_m):
    simulation, estimates = Simulation(HALL.world(), HALL.lap()), []
    settings, link = VehicleSettings(max_bound_m=limit_m), site.add_vehicle(vehicle, "hall")
    with Agent(link, tmp_path, settings, start=simulation.start) as agent:
        play(agent, simulation.measurements(8.0), 0, on_estimate=estimates.append)
        assert agent.wait_until_confirmed(120)
    is_within, last = vehicle == "within", estimates[-1]
    over = "the error bound is over max_bound_m, which is 0.001 m"
    state, reason = ("localized", "") if is_within else ("lost", over)

    for shown in (json.loads(pose_line(last)), site.http.get(f"/api/v1/vehicles/{vehicle}").json()):
        assert (shown["state"], shown["reason"]) == (state, reason)
        assert (shown["bound"] <= limit_m) is is_within
    assert f",{state}," in details_line(last.time, last)
    assert (over in details_line(last.time, last)) is not is_within
    master = Vda5050Settings(
        version="2.1.0", broker="mqtt://127.0.0.1", manufacturer="acme", serial_number="1"
    )
    assert motion(master, last, "hall", is_fresh=True)["agvPosition"]["positionInitialized"] is is_within
    assert (tmp_path / "pose.json").exists() is is_within
    assert (agent.counters["deltas"] > 0) is is_within


def test_a_bad_stamp_is_answered_but_is_not_reported_and_is_no_incident(site, tmp_path):
    simulation, estimates = Simulation(HALL.world(), HALL.lap()), []
    sent = list(simulation.measurements(4.0))
    bad = max(number for number, each in enumerate(sent) if isinstance(each, Scan))
    sent[bad] = Mistimed(sent[bad].time, sent[bad].stamp + 1, sent[bad], 1.0)
    link, settings = site.add_vehicle("mistimed", "hall"), VehicleSettings(max_bound_m=0.5)
    with Agent(link, tmp_path, settings, start=simulation.start) as agent:
        play(agent, sent[: bad + 1], 0, on_estimate=estimates.append)
        assert agent.wait_until_confirmed(120)
    assert [each.state for each in estimates[-2:]] == ["localized", "ambiguous"]
    assert site.http.get("/api/v1/vehicles/mistimed").json()["state"] == "localized"
    assert not (tmp_path / "incidents").exists()
