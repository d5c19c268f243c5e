"""The server's own merge job on a real database, at the times that a simulation gives it."""

import weakref
from contextlib import ExitStack
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory

from fleet.maps.site_map import SiteMap
from fleet.wire.reports import Report
from server.alerts.job import update_alerts
from server.embedded.postgres import EmbeddedPostgres
from server.maps.clock import FleetClock
from server.maps.job import MergeJob
from server.metrics import Metrics
from server.settings import AlertSettings, MergeSettings
from server.store import decisions, maps, reports, vehicles, versions
from server.store.database import open_database

MAP = "hall"
_PERSON = versions.Signature("benchmark", "")


class Merging:
    """A database with one map. Reports go straight into the store, so no broker is needed."""

    def __init__(self, site_map: SiteMap, fleet_size: int, settings: MergeSettings) -> None:
        stack = ExitStack()
        weakref.finalize(self, stack.close)
        folder = Path(stack.enter_context(TemporaryDirectory()))
        self._engine = stack.enter_context(open_database(stack.enter_context(EmbeddedPostgres(folder)).url))
        self._job = MergeJob(self._engine, settings, Metrics(), lambda: True)
        self._numbers = count()
        self._keys: dict[str, int] = {}  # Each vehicle takes the next free key when it is first heard.
        with self._engine.begin() as connection:
            versions.push(connection, MAP, site_map, _PERSON)
            for number in range(fleet_size):
                vehicles.add(connection, f"agv-{number}", MAP, vehicles.Login("", None), replace=False)
            self._free_keys = sorted(vehicles.all_keys(connection))

    def store(self, sent: list[tuple[str, Report]]) -> None:
        """Stores reports, each with its vehicle's name, and has the alert rules read the health reports."""
        for name, _ in sent:
            if name not in self._keys:
                self._keys[name] = self._free_keys.pop(0)
        deliveries = [
            reports.Delivery(self._keys[name], "0", next(self._numbers), each) for name, each in sent
        ]
        with self._engine.begin() as connection:
            reports.add(connection, deliveries)
            update_alerts(connection, AlertSettings(), listening_s=0.0)

    def merge(self, now: float) -> tuple[SiteMap, int, bool] | None:
        """Returns the new map if there is one, its version, and whether it had to be approved."""
        result = self._job.merge_map(MAP, FleetClock(now, {}))
        if result not in ("activated", "pending"):
            return None
        with self._engine.begin() as connection:
            if waiting := versions.pending(connection, MAP):
                decisions.approve(connection, MAP, waiting.version, _PERSON)
            version = versions.find(connection, MAP).version
            return maps.load(connection, maps.manifest_of(connection, MAP, version)), version, bool(waiting)
