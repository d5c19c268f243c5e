"""What earlier versions wrote opens whole, and what a later one wrote is refused and left alone."""

import json
import shutil
import sqlite3
import zlib
from collections import Counter
from contextlib import closing

import psycopg
import pytest
import yaml
from sqlalchemy import text

from edge.agent.outbox import Outbox
from edge.agent.state_folder import StateFolder
from edge.interfaces.vda5050.map_store import MapStore
from fleet.errors import InputError
from fleet.maps.delta import MapDelta
from fleet.maps.flmap import decode_map, read_flmap
from fleet.maps.tile import Tile
from fleet.vehicle import read_vehicle_file
from fleet.wire.link import read_link
from fleet.wire.maps import MapOffer, MapQuery, unpack_manifest
from fleet.wire.message import WireError
from fleet.wire.reports import REPORTS
from server.store.database import open_database
from tests.formats.fuzzing import MESSAGES, V1, targets, with_manifest
from tests.support.scripted_vehicle import ScriptedVehicle
from tests.support.site import open_site

MAP_HASH = "c676ed270de6d5b913ba1001c9e1c95b97ae3eb51394ae9096780f711f1e9bfa"
OWNER = "default/agv-1"
NEWER = r"newer than .*; upgrade fleetloc"


def message(name):
    return MESSAGES[name].decode((V1 / "wire" / name).read_bytes())


def holds(now, then):
    """Whether all that was stored is still there. A later version may add keys."""
    if isinstance(then, dict):
        return all(key in now and holds(now[key], value) for key, value in then.items())
    if isinstance(then, list):
        return len(now) == len(then) and all(map(holds, now, then))
    return now == then


@pytest.fixture
def state(tmp_path):
    """A copy, since opening may write."""
    with closing(StateFolder(shutil.copytree(V1 / "state", tmp_path / "state"))) as folder:
        yield folder


@pytest.fixture
def old_database(empty_database):
    with psycopg.connect(empty_database) as connection:
        connection.execute((V1 / "database.sql").read_text())
    return empty_database


def test_a_map_keeps_its_hash_and_its_content():
    site_map = read_flmap(V1 / "hall.flmap")
    assert site_map.manifest().hash == unpack_manifest(message("Chunk").data).hash == MAP_HASH
    assert [(each.x, each.y) for each in site_map.reflectors] == [(1.5, 1.3), (-1.0, 1.3)]
    delta, cells = message("DeltaReport").delta(), site_map.cells()[:40]
    assert delta.cells[["ix", "iy"]].tolist() == cells[["ix", "iy"]].tolist()
    assert delta.cells["mean"] == pytest.approx(cells["mean"], abs=1e-4)
    assert (set(delta.occupied_passes), set(delta.free_passes), set(delta.seconds.flat)) == ({2}, {0}, {3})


def test_a_newer_map_tile_or_delta_is_refused():
    with pytest.raises(InputError, match=NEWER):
        decode_map(with_manifest('{"format": 99, "layers": []}'))
    for name, kind in (("tile", Tile), ("delta", MapDelta)):
        raw = targets()[name][0]
        with pytest.raises(ValueError, match="of a known format"):
            kind.from_bytes(zlib.compress(raw[:3] + b"9" + raw[4:]))


@pytest.mark.parametrize("name", MESSAGES)
def test_a_message_loses_no_field_and_a_newer_one_is_refused(name):
    payload = (V1 / "wire" / name).read_bytes()
    line, _, data = payload.partition(b"\n")
    assert holds(message(name).model_dump(mode="json"), json.loads(line))
    assert getattr(message(name), "data", b"") == data
    with pytest.raises(WireError, match=NEWER):
        MESSAGES[name].decode(payload.replace(b'"v":1', b'"v":99', 1))


@pytest.mark.parametrize(
    ("name", "read", "newer", "refusal"),
    [
        ("agv-1.link", read_link, {"format": 99, "proxy": "x"}, NEWER),
        ("vehicle.yaml", read_vehicle_file, {"radar": {}}, "unknown setting radar"),
    ],
)
def test_a_yaml_file_loses_no_key_and_a_newer_one_is_refused(name, read, newer, refusal, tmp_path):
    stored = yaml.safe_load((V1 / name).read_text())
    assert holds(read(V1 / name).model_dump(mode="json"), stored)
    (tmp_path / name).write_text(yaml.safe_dump(stored | newer))
    with pytest.raises(InputError, match=refusal):
        read(tmp_path / name)


def test_a_state_folder_gives_its_map_pose_calibration_and_unconfirmed_reports(state):
    assert state.read_maps().held.site_map.manifest().hash == MAP_HASH
    assert state.read_pose().pose == (1.0, 0.0, 0.5)
    assert state.read_calibration().errors == {"scale": (0.01, 0.002)}
    with closing(Outbox(state.outbox_path, OWNER)) as outbox:
        reports = [REPORTS[each.kind].decode(each.data) for each in outbox.after(0, 10)]
        assert reports == [message(name) for name in ("PoseBatch", "Health", "DeltaReport")]
        outbox.add(reports[:1])
        assert [each.seq for each in outbox.after(0, 10)] == [2, 3, 4, 5]


@pytest.mark.parametrize(
    ("name", "read"),
    [
        ("map", StateFolder.read_maps),
        ("pose", StateFolder.read_pose),
        ("calibration", StateFolder.read_calibration),
    ],
)
def test_a_newer_state_file_is_refused(state, name, read):
    state.outbox_path.with_name(f"{name}.json").write_text('{"format": 99}')
    with pytest.raises(InputError, match=NEWER):
        read(state)


def test_master_controls_maps_are_kept_and_a_newer_list_is_refused(tmp_path):
    store = MapStore(shutil.copytree(V1 / "vda5050", tmp_path / "vda5050"))
    assert holds(store.contents.model_dump(mode="json"), json.loads((V1 / "vda5050/maps.json").read_text()))
    assert store.load(store.contents.in_use).held.site_map.manifest().hash == MAP_HASH
    (tmp_path / "vda5050/maps.json").write_text('{"format": 99}')
    with pytest.raises(InputError, match=NEWER):
        MapStore(tmp_path / "vda5050")


def test_a_newer_outbox_is_refused_and_left_as_it_is(state):
    with closing(sqlite3.connect(state.outbox_path)) as database:
        database.execute("PRAGMA user_version = 99")
    before = state.outbox_path.read_bytes()
    with pytest.raises(InputError, match=NEWER):
        Outbox(state.outbox_path, OWNER)
    assert state.outbox_path.read_bytes() == before


def test_a_database_keeps_every_row_and_serves_its_site(old_database, tmp_path):
    lines = (V1 / "database.sql").read_text().splitlines()
    rows = Counter(line.split()[2] for line in lines if line.startswith("INSERT INTO public."))
    with open_database(old_database) as engine, engine.connect() as connection:
        assert {table: connection.scalar(text(f"SELECT count(*) FROM {table}")) for table in rows} == rows
    with open_site(tmp_path, database=old_database, retention={"full_days": 3650}) as site:
        stored = [each[key] for each in site.poses("agv-1") for key in ("t", "x")]
        assert stored == [value for each in message("PoseBatch").poses for value in (each.t, each.x)]
        assert "laser_outage" in {each["kind"] for each in site.alerts("agv-1")}
        assert [each["name"] for each in site.items("/maps/hall/zones")] == ["dock"]
        assert (
            decode_map(site.http.get("/api/v1/maps/hall/versions/1/file").content).manifest().hash == MAP_HASH
        )
        assert site.http.get("/api/v1/vehicles", headers={"Authorization": "Bearer made-up-token"}).is_success
        link = read_link(V1 / "agv-1.link").model_copy(update={"broker": site.broker.url})
        with ScriptedVehicle(link) as vehicle:
            vehicle.say(MapQuery())
            assert vehicle.hear(MapOffer).manifest == MAP_HASH


@pytest.mark.parametrize("was_judged", [True, False])
def test_an_upgrade_queues_only_the_health_reports_that_were_not_judged(old_database, was_judged):
    with psycopg.connect(old_database) as connection:
        (stored,) = connection.execute("SELECT count(*) FROM health").fetchone()
        if not was_judged:
            connection.execute("DELETE FROM judged")
    with open_database(old_database) as engine, engine.connect() as connection:
        assert stored
        assert connection.scalar(text("SELECT count(*) FROM unjudged")) == (0 if was_judged else stored)


def test_a_newer_database_is_refused(old_database):
    with psycopg.connect(old_database) as connection:
        connection.execute("UPDATE alembic_version SET version_num = '9999'")
    with pytest.raises(InputError, match=NEWER), open_database(old_database):
        pass


def test_an_upgrade_gives_old_poses_no_bound_also_in_a_day_that_was_being_thinned(old_database):
    with psycopg.connect(old_database) as connection:
        connection.execute("CREATE TABLE poses_20200101 AS SELECT * FROM poses")
    with open_database(old_database) as engine, engine.connect() as connection:
        for table in ("poses", "poses_20200101"):
            assert set(connection.scalars(text(f"SELECT bound FROM {table}"))) == {None}
