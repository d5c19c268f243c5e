"""A thousand vehicles at 10 Hz through the embedded broker, with health, alerts and merging on.

BENCHMARK_LOAD_S shortens the five minutes.
"""

import multiprocessing
import os
import time
from array import array
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor, wait
from typing import NamedTuple

import httpx
import numpy as np
import psutil
from sqlalchemy import Engine, text

from benchmarks.production._senders import MAP, Sender, connected, poses_json, site_with_fleet
from benchmarks.table import Row
from fleet.maps.cells import cells_from_points
from fleet.maps.delta import MapDelta
from fleet.maps.site_map import SiteMap
from fleet.wire.link import Link
from fleet.wire.reports import DeltaReport
from fleet.wire.topics import Up
from server.settings import MergeSettings

VEHICLES, FULL_S = 1000, 300.0
POSE_S, BATCH_POSES = 0.1, 4  # As the agent sends them.
TICK_S = 0.02
FAULTY_EVERY, FAULT_AFTER_S = 100, 5.0  # These vehicles' scanners fall silent.
WITNESSES, DELTA_EVERY_S = 50, 3  # So many vehicles at once see something that the map lacks.
MERGES = 3
PATIENCE_S = 20.0
FLAT_SHARE = 0.1  # The allocator's own drift.
_HEALTH = (
    '{"v":1,"t":%.6f,"started":%.6f,"state":"localized","match":0.912,"map":"hall","map_version":1,'
    '"sensors":[{"kind":"laser","name":"front","last":%.6f,"last_nonempty":%.6f},'
    '{"kind":"odometry","last":%.6f},{"kind":"imu","last":%.6f}],"position":[%.3f,%.3f]}'
)


class Outcome(NamedTuple):
    sent: dict[str, int]  # Rows, by table.
    lag_s: list[float]  # The median, the 99th percentile and the longest.
    list_s: list[float]


def rows() -> Iterator[Row]:
    duration_s = float(os.environ.get("BENCHMARK_LOAD_S") or FULL_S)
    merge = MergeSettings(interval_s=duration_s / (MERGES + 1), min_age_s=duration_s / 10)
    spawn, server, memory_mb = multiprocessing.get_context("spawn"), psutil.Process(), []
    with site_with_fleet(VEHICLES, merge) as (site, links), ProcessPoolExecutor(1, spawn) as pool:
        site.push_map(MAP, SiteMap.from_cells(cells_from_points(_wall(0, 200, -2))))
        driving = pool.submit(_drive, links, duration_s, site.url, site.token)
        started_s = time.process_time()
        while not wait([driving], 1).done:
            memory_mb.append(server.memory_info().rss / 1e6)
        sent, lag_s, list_s = driving.result()
        cores = (time.process_time() - started_s) / duration_s
        versions = _await_versions(site.engine)
        with site.engine.connect() as connection:
            stored = {table: connection.scalar(text(f"SELECT count(*) FROM {table}")) for table in sent}
            alerts = list(connection.scalars(text("SELECT kind FROM alerts WHERE kind <> 'offline'")))
            size = "SELECT sum(pg_total_relation_size(relid)) FROM pg_partition_tree(CAST(:t AS regclass))"
            row_bytes = [connection.scalar(text(size), {"t": t}) / stored[t] for t in ("poses", "health")]

    def row(what: str, target: str, measured: str, met: bool | None = None) -> Row:
        return Row(
            f"{VEHICLES:,} vehicles for {duration_s:.0f} s: {what}", "simulated", target, measured, met
        )

    counts = ", ".join(f"{stored[table]:,} of {count:,} {table}" for table, count in sent.items())
    yield row("stored, with nothing sent twice", "all", counts, stored == sent)
    lags = "median {:.2f} s, 99% {:.2f} s, longest {:.2f} s".format(*lag_s)
    yield row("from a pose's stamp to its receipt", "99% within 1.5 s", lags, lag_s[1] <= 1.5)
    median_ms, slow_ms, longest_ms = 1000 * np.percentile(list_s, [50, 95, 100])
    answers = f"median {median_ms:.0f} ms, 95% {slow_ms:.0f} ms, longest {longest_ms:.0f} ms"
    yield row("the fleet list", "95% within 200 ms", answers, slow_ms <= 200)
    _, early, _, late = (float(np.median(each)) for each in np.array_split(memory_mb, 4))
    memory = f"{early:.0f} MB in the second quarter, {late:.0f} MB in the last"
    yield row("the server's memory", f"grows under {FLAT_SHARE:.0%}", memory, late < early * (1 + FLAT_SHARE))
    faulty, outages = VEHICLES // FAULTY_EVERY, alerts.count("laser_outage")
    raised = f"{outages}, and {len(alerts) - outages} others"
    yield row("laser outages raised", str(faulty), raised, outages == len(alerts) == faulty)
    yield row("map versions merged", "1 or more", str(versions), versions > 0)
    yield row("the server's process", "", f"{cores:.2f} cores")
    yield row("disk", "", "{:.0f} bytes a pose, {:.0f} a health report".format(*row_bytes))


def _await_versions(engine: Engine) -> int:
    """A short run can end before its first merge does."""
    deadline = time.monotonic() + PATIENCE_S
    while True:
        with engine.connect() as connection:
            count: int = connection.execute(text("SELECT count(*) - 1 FROM map_versions")).scalar_one()
        if count or time.monotonic() > deadline:
            return count
        time.sleep(1)


def _wall(start_m: float, end_m: float, y: float) -> np.ndarray:
    x = np.arange(start_m + 0.01, end_m, 0.02)
    return np.column_stack([x, np.full_like(x, y)])


def _new_wall(number: int) -> bytes:
    """Beside the stretch of aisle that this vehicle shares with its neighbour."""
    x = 20.0 * (number % 20 // 2) + 12
    cells = cells_from_points(_wall(x, x + 3, 3.0 * (number // 20) + 1.55))
    return MapDelta(cells, np.ones(len(cells), np.uint8), np.zeros(len(cells), np.uint8)).to_bytes()


class _Fleet:
    """Each vehicle drives its own stretch of an aisle at 1 m/s. Their batches are spread evenly in time."""

    def __init__(self, senders: list[Sender]) -> None:
        self._senders, self._batches = senders, 0
        self.sent = {"poses": 0, "health": 0, "deltas": 0}
        self._deltas = [_new_wall(number) for number in range(WITNESSES)]
        self.start = time.time()

    def send_until(self, now: float) -> None:
        period_s = POSE_S * BATCH_POSES
        while (t := self.start + self._batches * period_s / VEHICLES) <= now:
            number = self._batches % VEHICLES
            sender, self._batches = self._senders[number], self._batches + 1
            x, y = 10.0 * (number % 20) + abs((t - self.start) % 40 - 20), 3.0 * (number // 20)
            stamps = [t - POSE_S * back for back in reversed(range(BATCH_POSES))]
            sender.send(Up.POSES, poses_json(stamps, x, y), stamps)
            self.sent["poses"] += BATCH_POSES
            own_s = t + number / VEHICLES
            if int(own_s) == int(own_s - period_s):
                continue
            scanned = t if number % FAULTY_EVERY else min(t, self.start + FAULT_AFTER_S)
            sender.send(Up.HEALTH, (_HEALTH % (t, self.start, scanned, scanned, t, t, x, y)).encode(), [])
            self.sent["health"] += 1
            if number < WITNESSES and int(own_s) % DELTA_EVERY_S == 0:
                delta = DeltaReport(t=t, map=MAP, map_version=1, data=self._deltas[number])
                sender.send(Up.DELTA, delta.encode(), [])
                self.sent["deltas"] += 1


def _drive(links: list[Link], duration_s: float, url: str, token: str) -> Outcome:
    lags_s = array("f")
    with connected(links) as (senders, selector), ThreadPoolExecutor(1) as threads:
        fleet = _Fleet(senders)
        end = fleet.start + duration_s
        listing = threads.submit(_list_fleet, url, token, end)
        while (now := time.time()) < end + PATIENCE_S:
            fleet.send_until(min(now, end))
            for key, _ in selector.select(0):
                stamps, heard = key.data.read(), time.time()
                lags_s.extend(heard - t for t in stamps)
            if now > end and not any(each.unconfirmed for each in senders):
                break
            time.sleep(TICK_S)
        lags_s.extend(now - t for each in senders for stamps in each.unconfirmed.values() for t in stamps)
        return Outcome(fleet.sent, np.percentile(lags_s, [50, 99, 100]).tolist(), listing.result())


def _list_fleet(url: str, token: str, end: float) -> list[float]:
    durations_s = []
    with httpx.Client(headers={"Authorization": f"Bearer {token}"}, timeout=60, trust_env=False) as http:
        while time.time() < end:
            started_s = time.monotonic()
            http.get(f"{url}/api/v1/vehicles", params={"limit": VEHICLES}).raise_for_status()
            durations_s.append(time.monotonic() - started_s)
            time.sleep(1)
    return durations_s
