import time
from types import SimpleNamespace
from unittest.mock import Mock

import psycopg
import pytest

from fleet.errors import InputError
from fleet.maps.flmap import read_flmap
from fleet.wire.maps import MapOffer, MapQuery
from server.backup import _program, back_up, restore
from server.embedded.programs import system_postgres
from tests.formats.fuzzing import V1
from tests.support.scripted_vehicle import ScriptedVehicle, health, pose_batch
from tests.support.site import eventually, open_site

NOW = float(int(time.time()))


@pytest.fixture(scope="module")
def saved(site, tmp_path_factory, cli):
    """The backup of a site that still runs."""
    file, folder = tmp_path_factory.mktemp("backup") / "site.backup", site.token_file.parent
    site_map = read_flmap(V1 / "hall.flmap")
    site.push_map("hall", site_map)
    link = site.add_vehicle("agv-1", "hall")
    with ScriptedVehicle(link) as vehicle:
        vehicle.deliver(pose_batch(NOW, NOW + 1), health(NOW, NOW - 30, NOW - 60))
        alerts = eventually(lambda: site.alerts("agv-1"))
        viewer = site.http.post("/api/v1/tokens", json={"name": "wall", "role": "viewer"}).json()["token"]
        done = cli("backup", file, "--data", folder)
        assert done.returncode == 0, done.stderr
    return SimpleNamespace(
        file=file, folder=folder, site=site, link=link, alerts=alerts, viewer=viewer, map=site_map
    )


def assert_whole(site, saved):
    assert site.poses("agv-1") == saved.site.poses("agv-1") != []
    assert {each["id"] for each in site.alerts("agv-1")} >= {each["id"] for each in saved.alerts}
    for token in (saved.viewer, saved.site.token):
        assert site.http.get("/api/v1/vehicles", headers={"Authorization": f"Bearer {token}"}).is_success
    with ScriptedVehicle(saved.link.model_copy(update={"broker": site.broker.url})) as vehicle:
        vehicle.say(MapQuery())
        assert vehicle.hear(MapOffer).manifest == saved.map.manifest().hash
        vehicle.deliver(pose_batch(NOW + 2))
    assert len(site.poses("agv-1")) == 3
    assert site.push_map("hall", saved.map.with_reflectors([])) == 2
    assert site.add_vehicle("agv-2", "hall").vehicle == "agv-2"


def test_only_its_owner_reads_a_backup_and_none_is_overwritten(saved):
    assert saved.file.stat().st_mode & 0o777 == 0o600
    with pytest.raises(InputError, match="exists already"):
        back_up(saved.file, saved.folder, None)


def test_a_site_works_after_a_restore_into_a_new_folder(saved, cli, tmp_path):
    done = cli("restore", saved.file, "--data", tmp_path / "new")
    assert done.returncode == 0, done.stderr
    back_up(tmp_path / "stopped.backup", tmp_path / "new", None)
    assert (tmp_path / "stopped.backup").stat().st_size == pytest.approx(saved.file.stat().st_size, rel=0.1)
    with open_site(tmp_path / "new") as site:
        assert_whole(site, saved)
        assert site.http.delete("/api/v1/tokens/restored-admin").is_success
        old = {"Authorization": f"Bearer {saved.site.token}"}
        assert site.http.get("/api/v1/vehicles", headers=old).status_code == 401


def test_an_external_database_is_restored_once_and_never_overwritten(saved, empty_database, tmp_path):
    restore(saved.file, tmp_path, empty_database)
    with pytest.raises(InputError, match="never overwrites"):
        restore(saved.file, tmp_path, empty_database)
    with open_site(tmp_path, database=empty_database) as site:
        assert_whole(site, saved)
    with pytest.raises(InputError, match="another server is using"):
        restore(saved.file, saved.folder, None)


def test_a_damaged_backup_restores_nothing(saved, empty_database, tmp_path):
    whole, file = saved.file.read_bytes(), tmp_path / "damaged"
    for content in (b"", b"not a backup", whole[: len(whole) // 2], whole[:-200]):
        file.write_bytes(content)
        with pytest.raises(InputError, match="not a whole backup"):
            restore(file, tmp_path, empty_database)
    with pytest.raises(InputError, match="holds no site"):
        back_up(tmp_path / "nothing", tmp_path, empty_database)
    assert list(tmp_path.iterdir()) == [file]


def test_a_backup_from_a_newer_version_is_refused(saved, empty_database, tmp_path):
    restore(saved.file, tmp_path, empty_database)
    with psycopg.connect(empty_database) as connection:
        connection.execute("UPDATE alembic_version SET version_num = '9999'")
    back_up(tmp_path / "newer", tmp_path, empty_database)
    with pytest.raises(InputError, match=r"9999 is newer .* upgrade fleetloc"):
        restore(tmp_path / "newer", tmp_path / "new", None)
    assert not (tmp_path / "new").exists()


def test_a_database_that_needs_tls_is_never_reached_without_it(monkeypatch):
    monkeypatch.setenv("PATH", "")
    with pytest.raises(InputError, match="install postgresql-client"):
        _program(None, "pg_dump", {"sslmode": "require"})


def test_a_restore_looks_for_its_tools_once(saved, empty_database, tmp_path, monkeypatch):
    search = Mock(wraps=system_postgres)
    monkeypatch.setattr("server.backup.system_postgres", search)
    restore(saved.file, tmp_path, empty_database)
    assert search.call_count == 1
