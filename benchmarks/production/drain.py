"""How fast backlogs reach the database through the broker, against a commit for each pose and bare COPY."""

import multiprocessing
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import psycopg
from sqlalchemy import text

from benchmarks.production._senders import connected, poses_json, site_with_fleet
from benchmarks.table import Row
from edge.agent.window import WINDOW_BYTES, WINDOW_REPORTS
from fleet.errors import FleetlocError
from fleet.wire.link import Link
from fleet.wire.reports import MAX_BATCH_POSES
from fleet.wire.topics import Up
from server.settings import MergeSettings

VEHICLES, POSES_EACH, POSE_S = 50, 4000, 0.1
AGENT_BATCH_POSES = 4
BASELINE_POSES = 5000
SPEED_UP = 25
PATIENCE_S = 30.0
_TYPES = ["float8"] * 3 + ["int4"] + ["float4"] * 11 + ["int4"] * 3 + ["int2"]


def rows() -> Iterator[Row]:
    total, spawn = VEHICLES * POSES_EACH, multiprocessing.get_context("spawn")
    with site_with_fleet(VEHICLES, MergeSettings()) as (site, links), ProcessPoolExecutor(1, spawn) as pool:
        url = site.engine.url.set(drivername="postgresql").render_as_string(hide_password=False)
        with psycopg.connect(url, autocommit=True) as bare:
            bare.execute("CREATE TABLE bare (LIKE pose_history INCLUDING INDEXES)")
            single_hz, copy_hz = _commit_each(bare), _copy(bare, total)
        yield Row("a commit for each pose, with no broker", "simulated", "", f"{single_hz:,.0f} poses/s")
        yield Row("bare COPY, with no broker", "simulated", "", f"{copy_hz:,.0f} poses/s")
        for run, batch_poses in enumerate((AGENT_BATCH_POSES, MAX_BATCH_POSES), 1):
            start = time.time() - run * 2 * POSES_EACH * POSE_S
            rate_hz = total / pool.submit(_drain_s, links, batch_poses, start).result()
            with site.engine.connect() as connection:
                missing = run * total - connection.execute(text("SELECT count(*) FROM poses")).scalar_one()
            yield Row(
                f"draining {VEHICLES} backlogs, {batch_poses} poses a message",
                "simulated",
                f"{SPEED_UP} times a commit for each pose",
                f"{rate_hz:,.0f} poses/s, {rate_hz / single_hz:.1f} times; {missing} missing",
                rate_hz >= SPEED_UP * single_hz and not missing,
            )


def _row(vehicle: int, t: float) -> tuple[float, ...]:
    return (t, 1.0, 2.0, vehicle, *[0.5] * 11, 0, 1, 1, 1)


def _commit_each(connection: psycopg.Connection[Any]) -> float:
    insert = f"INSERT INTO bare VALUES ({', '.join(['%s'] * len(_TYPES))}) ON CONFLICT DO NOTHING"
    started_s = time.monotonic()
    for step in range(BASELINE_POSES):
        connection.execute(insert, _row(0, step * POSE_S))
    return BASELINE_POSES / (time.monotonic() - started_s)


def _copy(connection: psycopg.Connection[Any], count: int) -> float:
    poses = [_row(1 + step % VEHICLES, step * POSE_S) for step in range(count)]
    started_s = time.monotonic()
    with connection.cursor().copy("COPY bare FROM STDIN BINARY") as copy:
        copy.set_types(_TYPES)
        for pose in poses:
            copy.write_row(pose)
    return count / (time.monotonic() - started_s)


def _drain_s(links: list[Link], batch_poses: int, start: float) -> float:
    """Each vehicle keeps as much unconfirmed as an agent would."""
    stamps = [start + step * POSE_S for step in range(POSES_EACH)]
    reports = [poses_json(stamps[at : at + batch_poses], 1, 2) for at in range(0, POSES_EACH, batch_poses)]
    window = min(WINDOW_REPORTS, WINDOW_BYTES // len(reports[0]) + 1)
    with connected(links) as (senders, selector):
        backlogs, started_s = {sender: iter(reports) for sender in senders}, time.monotonic()
        while True:
            for sender, backlog in backlogs.items():
                while len(sender.unconfirmed) < window and (report := next(backlog, None)):
                    sender.send(Up.POSES, report, [])
            if not any(sender.unconfirmed for sender in senders):
                return time.monotonic() - started_s
            if not (ready := selector.select(PATIENCE_S)):
                raise FleetlocError(f"no receipt came for {PATIENCE_S:.0f} s")
            for key, _ in ready:
                key.data.read()
