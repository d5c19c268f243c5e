"""Starts a whole site in this process: database, broker, ingest, periodic jobs and HTTP API.

This is the only module that knows all the parts, so read it first to see how they are connected.
"""

import os
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from fastapi import APIRouter
from sqlalchemy import Connection, Engine

from fleet.errors import InputError
from fleet.maps.site_map import SiteMap
from fleet.mqtt import Broker, parse_broker_url
from fleet.wire.link import Link
from fleet.wire.topics import check_id
from server.access.tls import Tls
from server.alerts.job import update_alerts
from server.alerts.webhook import Notifier
from server.api.app import create_app
from server.api.context import Parts
from server.api.fleet_metrics import FleetCollector
from server.api.listener import listen, serve_http
from server.embedded.broker import SERVER_USER, EmbeddedBroker
from server.embedded.ports import own_address
from server.embedded.postgres import EmbeddedPostgres
from server.enrolment import Enrolment
from server.ingest.commands import CommandSender
from server.ingest.connection import BrokerConnection
from server.ingest.pipeline import Ingest
from server.leader.keeper import Keeper
from server.leader.runner import Job, repeat
from server.leader.workers import Workers
from server.maps.distribution import Distribution
from server.maps.process import SeparateMergeJob
from server.metrics import Metrics
from server.retention import Retention
from server.settings import ServerSettings
from server.store import versions
from server.store.database import open_database
from server.store.tokens import ensure_admin_token

SUBSCRIBE_TIMEOUT_S = 30.0
COMMAND_POLL_S = 0.25  # A new command leaves within this time.
OFFER_POLL_S = 0.5  # Vehicles hear of a new map version within this time.
WEBHOOK_POLL_S = 0.5  # The webhook is told of an alert within this time.
LOGIN_POLL_S = (
    2.0  # A vehicle added or revoked on another server is so on this one's broker within this time.
)
RETENTION_POLL_S = 10.0  # A new keeper starts retention, and repeats a pass that failed, after this time.


@dataclass(frozen=True)
class Site:
    """A running site, as `fleetloc serve`, the demo and the benchmarks use it."""

    url: str
    token: str = field(repr=False)  # This is the admin token.
    token_file: Path
    broker: Broker  # It includes the server's own login.
    engine: Engine
    enrolment: Enrolment
    workers: Workers

    def push_map(self, name: str, site_map: SiteMap) -> int:
        """Makes this the map's active version, and returns its number."""
        with self.engine.begin() as connection:
            by = versions.Signature("admin", "pushed")
            return versions.push(connection, check_id(name, "map name"), site_map, by)[0]

    def add_vehicle(self, vehicle_id: str, map_name: str, *, again: bool = False) -> Link:
        """Adds a vehicle and returns its link. With `again`, an existing vehicle gets a new password."""
        return self.enrolment.add(vehicle_id, map_name, again=again)


@contextmanager
def running_site(settings: ServerSettings, demo: APIRouter | None = None) -> Iterator[Site]:
    """Runs a site for the length of a `with` block.

    The site is ready for vehicles on entry, and leaves no thread or child process on exit. It installs no
    signal handler. `demo` holds the extra routes of `fleetloc demo`.
    """
    data_dir = (settings.data_dir or default_data_dir()).expanduser()
    broker = parse_broker_url(settings.broker) if settings.broker is not None else None
    if settings.vehicle_broker:
        parse_broker_url(settings.vehicle_broker, "vehicle_broker")
    tls = Tls(settings.tls, client_certificates=settings.client_certificates) if settings.tls else None
    if tls and broker:
        broker = tls.secure(broker, SERVER_USER)
    with ExitStack() as stack:
        listener = stack.enter_context(listen(settings.host, settings.port))
        embedded = None
        if broker is None:
            embedded = EmbeddedBroker(data_dir, settings.host, settings.mqtt_port, settings.site, tls)
            broker = stack.enter_context(embedded).login()
        database_url = settings.database
        if database_url is None:
            database_url = stack.enter_context(EmbeddedPostgres(data_dir)).url
        engine = stack.enter_context(open_database(database_url))
        token_file = data_dir / "admin.token"
        with engine.begin() as connection:
            token = ensure_admin_token(connection, token_file)
        enrolment = Enrolment(engine, settings, broker, embedded, tls)
        enrolment.start()

        workers, metrics = stack.enter_context(Workers()), Metrics()
        mqtt = _start_work(workers, settings, engine, broker, enrolment, metrics)
        metrics.registry.register(FleetCollector(engine, settings.alerts.offline_after_s))
        app = create_app(Parts(settings, engine, enrolment, metrics, mqtt.subscribed, workers.stopping), demo)
        workers.start("http", partial(serve_http, app, listener, tls))
        url = f"{'https' if tls else 'http'}://{own_address(settings.host, listener.getsockname()[1])}"
        yield Site(url, token, token_file, broker, engine, enrolment, workers)


def _start_work(
    workers: Workers,
    settings: ServerSettings,
    engine: Engine,
    broker: Broker,
    enrolment: Enrolment,
    metrics: Metrics,
) -> BrokerConnection:
    """Starts ingest, the keeper and every periodic job, and returns the connection to the broker."""
    mqtt, distribution = BrokerConnection(broker, settings, metrics), Distribution(engine)
    ingest = Ingest(mqtt, engine, metrics, settings.retention.full_days, distribution.answer)
    workers.start("ingest", ingest.run)
    _await_subscription(mqtt, workers, broker)

    def raise_alerts(connection: Connection, leading_s: float) -> None:
        update_alerts(connection, settings.alerts, listening_s=min(leading_s, mqtt.connected_s()))

    keeper = Keeper(engine, raise_alerts)
    workers.start("keeper", keeper.run)
    leading, connected = keeper.is_leading, mqtt.subscribed.is_set
    metrics.keeper_leading.set_function(leading)
    metrics.broker_connected.set_function(connected)
    merging = SeparateMergeJob(engine, settings.merge, metrics, leading)
    for job in (
        Job("merge", merging.merge_all, settings.merge.interval_s, when=leading),
        Job("retention", Retention(engine, settings, leading).run, RETENTION_POLL_S, when=leading),
        Job(
            "map offers",
            lambda: mqtt.send_from_thread(distribution.new_offers()),
            OFFER_POLL_S,
            when=connected,
        ),
        Job(
            "commands",
            CommandSender(mqtt, engine, ingest.outages).send_waiting,
            COMMAND_POLL_S,
            when=connected,
        ),
        Job("webhook", Notifier(engine, settings, metrics).deliver_next, WEBHOOK_POLL_S),
        Job("broker logins", enrolment.update_logins, LOGIN_POLL_S),
    ):
        workers.start(job.name, partial(repeat, job))
    return mqtt


def _await_subscription(mqtt: BrokerConnection, workers: Workers, broker: Broker) -> None:
    deadline = time.monotonic() + SUBSCRIBE_TIMEOUT_S
    while not mqtt.subscribed.is_set():
        workers.watch(0.02)
        if time.monotonic() > deadline:
            raise InputError(f"the broker {broker.url} takes no subscription; check this login's permissions")


def default_data_dir() -> Path:
    return Path(os.environ.get("XDG_DATA_HOME") or "~/.local/share") / "fleetloc"
