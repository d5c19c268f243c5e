"""The Prometheus metrics of the fleet's state. Their names are public.

Labels come only from enrolled vehicles, surveyed reflectors and fixed lists, so no report can add series.
"""

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector
from sqlalchemy import Connection, Engine

from fleet.states import State
from server.records import SEVERITIES
from server.store import alerts, maps, reflectors, reports, vehicles
from server.store.database import UNAVAILABLE

SENSOR_KINDS = ("laser", "odometry", "wheels", "imu", "gnss", "landmarks", "pose")


class FleetCollector(Collector):
    """Reads the metrics from the database at each scrape."""

    def __init__(self, engine: Engine, offline_after_s: float) -> None:
        self._engine = engine
        self._offline_after_s = offline_after_s

    def collect(self) -> Iterator[GaugeMetricFamily]:
        try:
            with self._engine.connect() as connection:
                known = vehicles.page(connection, "", None, self._offline_after_s)
                # A revoked vehicle's last report would keep a rule firing for ever.
                fleet = [each for each in known if each.revoked_at is None]
                families = [*_of_vehicles(fleet), *_of_health(connection), *_of_site(connection)]
        except UNAVAILABLE:
            families = []
        yield from families
        yield _gauge("database_connected", "1 if the database answered.", "", {(): bool(families)})


def _gauge(name: str, meaning: str, labels: str, values: Mapping[Any, float | None]) -> GaugeMetricFamily:
    """Makes a gauge. `labels` are separated by spaces, and a key of `values` holds a value for each."""
    family = GaugeMetricFamily(f"fleetloc_{name}", meaning, labels=labels.split())
    for key, value in values.items():
        if value is not None:
            family.add_metric([key] if isinstance(key, str) else key, float(value))
    return family


def _of_vehicles(fleet: list[vehicles.Vehicle]) -> Iterator[GaugeMetricFamily]:
    for name, field, meaning in (
        ("online", "online", "1 while the vehicle is heard."),
        ("match_ratio", "match", "The share of the scan that the map explains."),
        ("map_version", "map_version", "The map version that the vehicle runs."),
    ):
        yield _gauge(f"vehicle_{name}", meaning, "vehicle", {each.id: getattr(each, field) for each in fleet})
    states = {(each.id, str(state)): each.state == state for each in fleet for state in State}
    yield _gauge("vehicle_state", "1 for the state that it last reported.", "vehicle state", states)
    spreads = {each.id: each.pose.covariance for each in fleet if each.pose}
    position_m = {key: math.sqrt(max(each[0] + each[4], 0)) for key, each in spreads.items()}
    yield _gauge(
        "vehicle_position_uncertainty_meters", "Root of the x and y variances' sum.", "vehicle", position_m
    )
    yaw_rad = {key: math.sqrt(max(each[8], 0)) for key, each in spreads.items()}
    yield _gauge("vehicle_yaw_uncertainty_radians", "Standard deviation of the heading.", "vehicle", yaw_rad)


def _of_health(connection: Connection) -> Iterator[GaugeMetricFamily]:
    ages_s: dict[tuple[str, str], float] = {}
    latest = reports.latest_health(connection)
    for vehicle_id, health in latest.items():
        for sensor in health.sensors:
            key = (vehicle_id, sensor.kind if sensor.kind in SENSOR_KINDS else "other")
            ages_s[key] = max(ages_s.get(key, 0.0), health.t - sensor.last)
    yield _gauge(
        "vehicle_sensor_age_seconds", "Longest silence of a kind of sensor.", "vehicle sensor", ages_s
    )
    depths = {vehicle_id: health.outbox_depth for vehicle_id, health in latest.items()}
    yield _gauge("vehicle_outbox_messages", "Reports that wait on the vehicle.", "vehicle", depths)


def _of_site(connection: Connection) -> Iterator[GaugeMetricFamily]:
    active = {name: each.version for name, each in maps.active_versions(connection).items()}
    yield _gauge("map_active_version", "The version that vehicles are offered.", "map", active)
    counts = Counter(kind for kind, _ in alerts.all_open(connection))
    by_kind = {(kind, severity): counts[kind] for kind, severity in SEVERITIES.items()}
    yield _gauge("alerts_open", "Alerts that are open.", "kind severity", by_kind)
    known = {(each.map, each.id): each for each in reflectors.health_of(connection)}
    statuses = {(*key, str(each.status)): 1 for key, each in known.items()}
    yield _gauge("reflector_status", "1 for the reflector's status.", "map reflector status", statuses)
    shares = {key: min(each.seen / each.expected, 1) for key, each in known.items() if each.expected}
    yield _gauge("reflector_seen_ratio", "How often it is seen when expected.", "map reflector", shares)
    offsets_m = {key: math.hypot(each.dx, each.dy) for key, each in known.items() if each.seen}
    yield _gauge("reflector_offset_meters", "Distance from its surveyed place.", "map reflector", offsets_m)
