import os
import tempfile
from pathlib import Path

import psycopg
import pytest

from server.embedded import programs
from server.embedded.postgres import EmbeddedPostgres

POSTGRES_PROGRAMS = ("postgres", "initdb", "pg_dump", "pg_restore", "psql")


@pytest.fixture
def offer(monkeypatch):
    """Adds a folder of programs that say a version to a PATH that starts empty."""
    folders = []
    monkeypatch.setenv("PATH", "")
    monkeypatch.setattr(programs, "_OFF_THE_PATH", ())
    with tempfile.TemporaryDirectory(dir="/tmp") as name:  # pytest's own folders are closed to `nobody`.
        Path(name).chmod(0o755)

        def add(names, script):
            folders.append(Path(name).resolve() / str(len(folders)) / "bin")
            folders[-1].mkdir(parents=True)
            for each in names:
                (folders[-1] / each).write_text(f"#!/bin/sh\n{script}\n")
            for path in (folders[-1].parent, folders[-1], *folders[-1].iterdir()):
                path.chmod(0o755)
            monkeypatch.setenv("PATH", os.pathsep.join(map(str, folders)))
            return folders[-1]

        yield add


def test_the_machines_postgres_is_taken_only_if_it_is_whole_and_of_the_right_major(offer):
    for version in ("15.18 (Debian 15.18-0+deb12u1)", "19.1", "18beta1 (Debian 18.0)"):
        offer(POSTGRES_PROGRAMS, f"echo 'postgres (PostgreSQL) {version}'")
    offer(POSTGRES_PROGRAMS, "exit 127")
    offer(["postgres"], "echo 'postgres (PostgreSQL) 18.6'")
    assert programs.postgres_install() == programs.wheel_postgres()
    fitting = offer(POSTGRES_PROGRAMS, "echo 'postgres (PostgreSQL) 18.6 (Debian 18.6-1)'")
    assert programs.postgres_install() == fitting.parent


def test_the_machines_nats_is_taken_only_if_it_is_recent(offer):
    wheel = programs.nats_program()
    offer(["nats-server"], "echo 'nats-server: v2.9.10'")
    assert programs.nats_program() == wheel
    recent = offer(["nats-server"], "echo 'nats-server: v2.16.0'")
    assert programs.nats_program() == recent / "nats-server"


def test_no_program_is_taken_from_the_current_folder(offer, monkeypatch):
    wheel = programs.nats_program()
    monkeypatch.chdir(offer(["nats-server"], "echo 'nats-server: v2.16.0'"))
    monkeypatch.setenv("PATH", f".{os.pathsep}")
    assert programs.nats_program() == wheel


def test_a_data_folder_moves_between_the_wheels_build_and_the_preferred_one(tmp_path, monkeypatch):
    finders = (programs.wheel_postgres, programs.postgres_install, programs.wheel_postgres)
    for count, find in enumerate(finders, start=1):
        monkeypatch.setattr("server.embedded.postgres.postgres_install", find)
        with EmbeddedPostgres(tmp_path) as database, psycopg.connect(database.url) as connection:
            connection.execute("create table if not exists visits (n int)")
            connection.execute("insert into visits values (1)")
            assert connection.execute("select count(*) from visits").fetchone() == (count,)
