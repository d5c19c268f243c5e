import time
from contextlib import ExitStack

import pytest

from fleet.errors import InputError
from server.store import database as store
from tests.support.mosquitto import Mosquitto
from tests.support.scripted_vehicle import ScriptedVehicle, health, pose_batch
from tests.support.site import eventually, open_site


def test_two_servers_divide_the_reports_and_one_carries_on_alone(tmp_path, database):
    now = int(time.time())
    batches = [pose_batch(now + step) for step in range(80)]
    with Mosquitto(tmp_path / "broker") as broker, ExitStack() as first:
        settings = {"database": database, "broker": broker.url, "ingest": {"shared_group": "site"}}
        leader = first.enter_context(open_site(tmp_path / "first", **settings))
        eventually(lambda: leader.metric("fleetloc_keeper_leading"))
        with (
            open_site(tmp_path / "second", **settings) as other,
            ScriptedVehicle(leader.add_vehicle("a", "hall")) as vehicle,
        ):
            for seq, batch in enumerate(batches[:40]):
                vehicle.send("poses", batch.encode(), seq)
            vehicle.confirmed(range(40))
            for each in (leader, other):  # Repeats count here, so neither was sent them all.
                eventually(lambda each=each: each.metric("fleetloc_ingest_lag_seconds_count") == 20)
            first.close()
            vehicle.deliver(*batches, health(now + 80, scanned=now), seq=0)
            assert [pose["t"] - now for pose in other.poses("a")] == list(range(80))
            assert [each["kind"] for each in eventually(lambda: other.alerts("a"))] == ["laser_outage"]


def test_a_keeper_that_freezes_loses_its_lock(tmp_path, database, monkeypatch):
    with store.open_database(database) as engine, engine.connect() as frozen:
        with monkeypatch.context() as patch:
            patch.setattr(store, "SILENCE_S", 1)
            store.end_if_silent(frozen, local=False)
        frozen.exec_driver_sql(f"SELECT pg_advisory_lock({int(store.Lock.KEEPER)})")
        frozen.commit()
        with open_site(tmp_path, database=database) as other:
            assert eventually(lambda: other.metric("fleetloc_keeper_leading"))
        frozen.invalidate()


def test_the_embedded_broker_cannot_be_shared(tmp_path, database):
    settings = {"database": database, "ingest": {"shared_group": "site"}}
    with pytest.raises(InputError, match="give --broker"), open_site(tmp_path, **settings):
        pass
