"""A hall changes, and its map follows: real agents, flat out, with a real broker and database."""

import asyncio
import sqlite3
from contextlib import ExitStack, closing
from dataclasses import replace

import numpy as np
import pytest

from edge.agent.agent import Agent
from edge.measurements import Scan
from fleet.maps.cells import CELL_M, means
from fleet.maps.flmap import decode_map
from fleet.maps.site_map import SiteMap
from fleet.maps.tile import TILE_CELLS
from fleet.mqtt import make_client
from fleet.states import State
from fleet.vehicle import VehicleSettings
from fleet.wire.status import Status
from fleet.wire.topics import up_topic
from fleetloc.sim import Kind, Route, Simulation, Warehouse, box, ideal_map, vehicle_body
from fleetloc.sim.changes import change_hall
from tests.support.map_scoring import outside_m, score_change
from tests.support.mosquitto import Mosquitto
from tests.support.proxy import HOST, Proxy
from tests.support.site import eventually, open_site

PATIENCE_S = 120  # Only ends a test that has already failed; the first run compiles the kernels.
HALL = Warehouse(length_m=28, width_m=13, seed=1, pallets=4, people=3)
LAP = HALL.lap()
MERGE = {"min_age_s": 30, "interval_s": 1}
ALERTS = {"offline_after_s": 3600}  # So that no silence passes for a last will.


@pytest.fixture(scope="module")
def mosquitto(tmp_path_factory):
    with Mosquitto(tmp_path_factory.mktemp("mosquitto")) as broker:
        yield broker


@pytest.fixture(scope="module")
def site(tmp_path_factory, mosquitto):
    with open_site(
        tmp_path_factory.mktemp("site"), broker=mosquitto.url, merge=MERGE, alerts=ALERTS
    ) as opened:
        yield opened


@pytest.fixture(scope="module")
def surveyed():
    return ideal_map(HALL.world(), kinds=tuple(Kind))


class Driver:
    """An agent and its simulation, moved on a few seconds at a time."""

    def __init__(self, site, link, state, run):
        self.site, self.link, self.state, self.run = site, link, state, run
        self.agent = None
        self._arrivals, self._second = run.arrivals(), 0.0

    def __enter__(self):
        start = self.run.trajectory.pose(self._second)
        self.agent = Agent(self.link, self.state, VehicleSettings(), start=start).__enter__()
        assert self.agent.wait_for_map(PATIENCE_S)
        return self

    def __exit__(self, *_):
        self.agent.__exit__()

    def drive(self, seconds):
        """The estimate for each scan."""
        until, estimates = self._second + seconds, []
        while self._second < until:
            self._second, measurement = next(self._arrivals)
            estimate = self.agent.process(measurement)
            if isinstance(measurement, Scan):
                estimates.append(estimate)
        return estimates

    def meet(self, version, seconds=1.2):
        """Drives on once that version has arrived."""
        eventually(lambda: self.agent.fetched_version == version)
        return self.drive(seconds)

    def reported(self):
        """The version in use and the one refused, as the server has them."""
        assert self.agent.wait_until_confirmed(PATIENCE_S)
        vehicle = self.site.vehicle(self.link.vehicle)
        return vehicle["map_version"], vehicle["refused_map_version"]

    def worst_error_m(self, estimates):
        return max(each.pose.distance(self.run.truth(each.time)) for each in estimates)


def driver(site, map_name, folder, world, route=LAP, number=0):
    link = site.add_vehicle(f"{map_name}-{number}", map_name)
    return Driver(site, link, folder / link.vehicle, Simulation(world, route, seed=number))


def active_version(site, name):
    return site.http.get(f"/api/v1/maps/{name}").json()["version"]


def pull(site, name, version):
    answer = site.http.get(f"/api/v1/maps/{name}/versions/{version}/file").raise_for_status()
    return decode_map(answer.content, name)


def decide(site, name, route):
    return site.decide(name, route).raise_for_status().json()["version"]


def await_merges(site, name):
    """A merge counts as at most two edits, and one may have begun before the last delta was stored."""
    query = "SELECT edits FROM maps WHERE name = :name"
    ((edits,),) = site.sql(query, name=name)
    eventually(lambda: site.sql(query, name=name)[0][0] >= edits + 3)


def lock_all(site, name):
    polygon = [(-1000, -1000), (1000, -1000), (1000, 1000), (-1000, 1000)]
    site.http.post(f"/api/v1/maps/{name}/zones", json={"name": "all", "polygon": polygon}).raise_for_status()


async def status_at_broker(link):
    async with asyncio.timeout(PATIENCE_S), make_client(link.login(), "onlooker") as client:
        await client.subscribe(up_topic(link.site, link.vehicle, Status.kind))
        return Status.decode((await anext(client.messages)).payload)


def without(site_map, is_dropped):
    cells = site_map.cells()
    return SiteMap.from_cells(cells[~is_dropped(*means(cells).T)], site_map.free_space(), site_map.reflectors)


def test_a_change_reaches_the_map_and_every_vehicle_and_can_be_rolled_back(site, surveyed, tmp_path):
    site.push_map("hall", surveyed)
    world = HALL.world()
    change = change_hall(HALL, world)
    world.add("passing pallet", box(HALL.place(26.5, 6.5)), at_s=10)
    world.remove("passing pallet", at_s=30)
    parked = Route(HALL.place(1.8, 6.5, 1.57)).wait(200).trajectory()
    routes = [LAP.repeating(0), LAP.repeating(LAP.duration_s / 2), parked]
    for number, route in enumerate(routes):
        world.add(f"vehicle-{number}", vehicle_body(route))
    with ExitStack() as stack:
        fleet = [
            stack.enter_context(driver(site, "hall", tmp_path, world, route, number))
            for number, route in enumerate(routes)
        ]
        for _ in range(int(2 * LAP.duration_s / 5)):
            for each in fleet:
                estimates = each.drive(5)
                assert each.worst_error_m(estimates) < 0.05
        assert all(each.agent.wait_until_confirmed(PATIENCE_S) for each in fleet)
        await_merges(site, "hall")
        lock_all(site, "hall")  # Or the reports of the driving below could make yet another version.

        version = active_version(site, "hall")
        merged = pull(site, "hall", version)
        score = score_change(change, surveyed, merged, world, LAP, at_s=60)
        assert score.mapped >= 0.95, score
        assert score.gone >= 0.95, score
        assert score.strays == 0, score
        assert score.wall_shift_m < 0.005, score
        squares = np.argwhere(np.ones((TILE_CELLS, TILE_CELLS)))
        far = [
            key
            for key in surveyed.tiles
            if outside_m((np.multiply(key, TILE_CELLS) + squares) * CELL_M, change).min() > 0.5
        ]
        assert len(far) >= 8
        assert [key for key in far if merged.tiles[key].hash != surveyed.tiles[key].hash] == []

        for each in fleet:
            each.meet(version)
        assert [each.agent.map.version for each in fleet] == [version] * 3
        for _ in range(version - 1):
            back = decide(site, "hall", "rollback")
        assert back == 1
        for each in fleet:
            each.meet(1)
        assert [each.reported() for each in fleet] == [(1, None)] * 3


def test_a_swap_misses_no_scan_and_moves_the_pose_by_under_2_mm(site, surveyed, tmp_path):
    world = HALL.world()
    change_hall(HALL, world)
    for name in ("swapped", "kept"):
        site.push_map(name, surveyed)
    with driver(site, "swapped", tmp_path, world) as one, driver(site, "kept", tmp_path, world) as twin:
        one.drive(3)
        twin.drive(3)
        site.push_map("swapped", ideal_map(world, kinds=tuple(Kind)))
        ours, theirs = one.meet(2, 1.5), twin.drive(1.5)
        assert one.reported() == (2, None)
    assert {(each.state, each.epoch) for each in ours} == {(State.LOCALIZED, theirs[0].epoch)}
    assert max(a.pose.distance(b.pose) for a, b in zip(ours, theirs, strict=True)) < 0.002


def test_a_wrong_map_is_never_used_and_stays_refused_after_a_restart(site, surveyed, tmp_path, caplog):
    site.push_map("wrong", surveyed)
    elsewhere = replace(HALL, map_from_hall=HALL.place(3, 2, 0.5))
    vehicle = driver(site, "wrong", tmp_path, HALL.world())
    with vehicle:
        vehicle.drive(2)
        site.push_map("wrong", ideal_map(elsewhere.world()))
        estimates = vehicle.meet(2)
        assert vehicle.reported() == (1, 2)
    assert {each.state for each in estimates} == {State.LOCALIZED}
    assert vehicle.worst_error_m(estimates) < 0.02
    with vehicle:
        vehicle.drive(1.2)
        assert vehicle.reported() == (1, 2)
        site.push_map("wrong", surveyed.with_reflectors([]))
        vehicle.meet(3)
        assert vehicle.reported() == (3, None)
    assert caplog.text.count("refusing version 2 of map wrong") == 1


def test_a_flaw_met_later_sends_it_back_unless_an_operator_rolled_back_to_it(site, surveyed, tmp_path):
    site.push_map("flawed", surveyed)
    vehicle = driver(site, "flawed", tmp_path, HALL.world())
    with vehicle:
        vehicle.drive(1)
        site.push_map("flawed", without(surveyed, lambda x, _: x > 22))
        vehicle.meet(2)
        assert vehicle.reported() == (2, None)
    with vehicle:  # The trial outlasts a restart.
        estimates = vehicle.drive(12)
        assert vehicle.reported() == (1, 2)
        assert vehicle.worst_error_m(estimates) < 0.05
        site.push_map("flawed", surveyed.with_reflectors([]))
        vehicle.meet(3)
        assert decide(site, "flawed", "rollback") == 2
        vehicle.meet(2)
        assert vehicle.reported() == (2, None)


def test_a_vehicle_catches_up_after_an_absence(site, surveyed, tmp_path):
    site.push_map("away", surveyed)
    vehicle = driver(site, "away", tmp_path, HALL.world())
    with vehicle:
        vehicle.drive(1)
    for count in (3, 2, 1):
        site.push_map("away", surveyed.with_reflectors(surveyed.reflectors[count:]))
    with vehicle:
        vehicle.drive(1.2)
        assert vehicle.reported() == (4, None)


def test_a_broken_download_leaves_the_old_map_in_use(site, surveyed, tmp_path, monkeypatch):
    site.push_map("cut", surveyed)
    with driver(site, "cut", tmp_path, HALL.world()) as vehicle:
        vehicle.drive(1)
        follower, lost = vehicle.agent._sender.maps, []
        take = follower.on_chunk
        new = without(surveyed, lambda x, y: np.hypot(x - 26, y - 13) < 1)
        with monkeypatch.context() as link:
            link.setattr(
                follower, "on_chunk", lambda c: take(c) if c.hash == new.manifest().hash else lost.append(c)
            )
            site.push_map("cut", new)
            eventually(lambda: lost)
            assert {each.state for each in vehicle.drive(1.2)} == {State.LOCALIZED}
            assert vehicle.reported() == (1, None)
        vehicle.meet(2)
        assert vehicle.reported() == (2, None)
    tiles = (set(each.manifest().tiles) for each in (new, surveyed))
    assert {chunk.hash for chunk in lost} == {tile_hash for *_, tile_hash in set.difference(*tiles)}


def test_a_last_will_counts_although_it_is_older_than_every_report(site, mosquitto, surveyed, tmp_path):
    site.push_map("will", surveyed)
    vehicle = driver(site, "will", tmp_path, HALL.world())
    with Proxy(mosquitto.port) as radio:
        vehicle.link = vehicle.link.model_copy(update={"broker": f"mqtt://{HOST}:{radio.port}"})
        with vehicle:
            vehicle.drive(1)
            assert vehicle.reported() == (1, None)
            assert site.vehicle("will-0")["online"]
            radio.cut()
            eventually(lambda: not site.vehicle("will-0")["online"])
            radio.heal()
            eventually(lambda: site.vehicle("will-0")["online"])


def test_after_a_broker_restart_all_returns_and_resent_deltas_count_once(site, mosquitto, surveyed, tmp_path):
    site.push_map("restart", surveyed)
    world = HALL.world()
    change_hall(HALL, world)
    vehicle = driver(site, "restart", tmp_path, world)
    with vehicle:
        mosquitto.stop(kill=True)
        try:
            vehicle.drive(15)
            vehicle.agent.flush()
            sent = vehicle.agent.counters["deltas"]
            eventually(lambda: not vehicle.agent._sender.queue)
            with closing(sqlite3.connect(vehicle.state / "outbox.sqlite")) as outbox:
                deltas = outbox.execute("SELECT * FROM reports WHERE kind = 'delta'").fetchall()
        finally:
            mosquitto.start()
        assert vehicle.reported() == (1, None)
        assert asyncio.run(status_at_broker(vehicle.link)).online  # The killed broker saved none.
        await_merges(site, "restart")
        with closing(sqlite3.connect(vehicle.state / "outbox.sqlite")) as outbox, outbox:
            outbox.executemany("INSERT INTO reports VALUES (?, ?, ?)", deltas)  # As if no receipt had come.
        version = site.push_map("restart", surveyed.with_reflectors([]))
        eventually(lambda: vehicle.agent.fetched_version == version)
    with vehicle:
        assert vehicle.agent.wait_until_confirmed(PATIENCE_S)
    assert len(deltas) == sent > 0
    assert site.sql("SELECT count(*) FROM deltas WHERE map = 'restart'") == [(sent,)]
