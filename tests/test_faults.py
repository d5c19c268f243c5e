"""The short form of the fault run; `python -m benchmarks production faults` is the long one."""

import itertools
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing

import psutil
import pytest

from edge.agent.agent import Agent
from fleet.states import State
from fleet.vehicle import VehicleSettings
from fleetloc.sim import Simulation, ideal_map
from tests.support.chaos import BROKERS, FAULTS, PATIENCE_S, Plant, run_faults
from tests.support.hall import HALL
from tests.support.site import open_site


@pytest.fixture(scope="module")
def runs(tmp_path_factory, data, system_program):
    """Side by side, since each mostly waits."""
    system_program("mosquitto")
    intel = data / "carmen" / "intel"
    with ThreadPoolExecutor() as pool:
        yield {
            broker: pool.submit(run_faults, tmp_path_factory.mktemp(broker), broker, intel, 8, seed)
            for seed, broker in enumerate(BROKERS)
        }


@pytest.mark.parametrize("broker", BROKERS)
def test_what_reached_the_outbox_is_stored_once_through_kills_and_link_faults(runs, broker):
    outcome = runs[broker].result()
    assert set(outcome.faults) == set(FAULTS)
    assert outcome.poses.total() == len(outcome.poses) > 50
    assert outcome.stored_poses == outcome.poses
    assert outcome.deltas
    assert outcome.stored_deltas == outcome.deltas
    assert "Traceback" not in outcome.logs


def test_a_vehicle_localizes_and_reports_on_after_its_outbox_and_map_cache_are_damaged(tmp_path):
    run, state = Simulation(HALL.world(), HALL.lap(), seed=0), tmp_path / "agv"
    measurements = run.measurements(5)
    with open_site(tmp_path / "site") as site:
        site.push_map("hall", ideal_map(HALL.world()))
        link = site.add_vehicle("agv", "hall")
        with Agent(link, state, VehicleSettings(), start=run.start) as agent:
            assert agent.wait_for_map(PATIENCE_S)
            assert any(list(map(agent.process, itertools.islice(measurements, 200))))
            assert agent.wait_until_confirmed(PATIENCE_S)
            with closing(sqlite3.connect(state / "outbox.sqlite")) as outbox:
                outbox.execute("DROP TABLE reports")
            next(state.rglob("*.flmap")).write_bytes(b"garbage")
            estimates = [each for each in map(agent.process, measurements) if each]
            assert agent.wait_until_confirmed(PATIENCE_S)
        assert {each.state for each in estimates} == {State.LOCALIZED}
        assert len(site.poses("agv")) == agent.counters["poses"] > 40
    assert len(list(state.glob("*.damaged*"))) == 2
    with Agent(link, state, VehicleSettings()) as offline:
        assert offline.map.name == "hall"


def test_a_server_killed_before_it_had_noted_its_database_starts_again(tmp_path):
    with ExitStack() as stack:
        plant = Plant(stack, tmp_path, "embedded")
        orphan = plant.engine("postgres")
        stack.callback(lambda: orphan.is_running() and orphan.terminate())
        children = psutil.Process(plant.server.process.pid).children()
        (tether,) = (each for each in children if each.cmdline()[-1].startswith("the embedded database"))
        tether.kill()  # It would stop the database.
        plant.server.kill()
        (tmp_path / "site" / "postgres" / "pid").unlink()
        plant.server.start()
        plant.await_server()
        assert plant.engine("postgres").pid != orphan.pid
