"""The vehicles of a site: their enrolment, their logins, and what each was last known to do."""

from collections.abc import Collection, Iterable
from typing import Any, NamedTuple

from sqlalchemy import Connection, Row

from fleet.states import State
from fleet.wire.reports import Health, PoseBatch
from server.records import Record
from server.store import deltas, versions
from server.store.columns import array_of, as_lines
from server.store.poses import Pose, full_covariance
from server.store.queries import run, select


class Registration(NamedTuple):
    """An enrolled vehicle, and the map that it is assigned to."""

    id: str
    key: int  # This number stands for the vehicle in the large tables.
    map: str


class Login(NamedTuple):
    """A vehicle's password, hashed once for the embedded broker and once for Mosquitto."""

    bcrypt: str
    mosquitto: str | None  # It is None for a vehicle added before schema 0006.


class Vehicle(Record):
    """What a vehicle was last known to do."""

    id: str
    online: bool
    state: State
    match: float | None
    reason: str
    pose: Pose | None
    bound: float | None  # This is the bound of `pose`.
    map: str
    map_version: int | None
    assigned_map: str
    refused_map_version: int | None
    heard_at: float | None
    revoked_at: float | None


def add(connection: Connection, vehicle_id: str, map_name: str, login: Login, *, replace: bool) -> bool:
    """Adds a vehicle, or returns False if the id is taken. A vehicle that is replaced keeps its history."""
    query = (
        "INSERT INTO vehicles (id, map, password_hash, mosquitto_hash) "
        "VALUES (:id, :map, :bcrypt, :mosquitto) ON CONFLICT (id) "
        "DO UPDATE SET map = :map, password_hash = :bcrypt, mosquitto_hash = :mosquitto, "
        "revoked_at = NULL WHERE :replace RETURNING key"
    )
    key = run(connection, query, id=vehicle_id, map=map_name, replace=replace, **login._asdict()).scalar()
    if key is not None:
        run(connection, "INSERT INTO presence VALUES (:key) ON CONFLICT DO NOTHING", key=key)
    return key is not None


def revoke(connection: Connection, vehicle_id: str) -> bool:
    """Revokes a vehicle, or returns False if there is no such vehicle.

    Its deltas are voided, since whoever stole its login may have made them up.
    """
    if not (vehicle := find(connection, [vehicle_id], revoked_too=True).get(vehicle_id)):
        return False
    for name in deltas.maps_reported_by(connection, vehicle.key):
        versions.begin_edit(connection, name)  # This makes a merge that is under way discard its result.
        versions.withdraw_pending(connection, name)
        deltas.reconsider(connection, name)
    deltas.void_vehicle(connection, vehicle.key)
    for statement in (
        "DELETE FROM suspects WHERE vehicle = :id",
        "UPDATE vehicles SET revoked_at = coalesce(revoked_at, unix_now()) WHERE id = :id",
        # It counts as having signed off. Otherwise its silence would be an `offline` alert for ever.
        "UPDATE presence SET connected = false, stopped = true WHERE vehicle = :key",
    ):
        run(connection, statement, **vehicle._asdict())
    return True


def move(connection: Connection, vehicle_id: str, map_name: str) -> bool:
    """Assigns a vehicle to another map, or returns False if there is no such vehicle."""
    run(connection, "UPDATE maps SET arrivals = arrivals + 1 WHERE name = :map", map=map_name)
    query = "UPDATE vehicles SET map = :map WHERE id = :id"
    return bool(run(connection, query, id=vehicle_id, map=map_name).rowcount)


def find(connection: Connection, ids: Iterable[str], *, revoked_too: bool = False) -> dict[str, Registration]:
    """Returns those of these vehicles that are enrolled, by id. A revoked one is normally left out."""
    source = f"vehicles WHERE id = ANY({array_of('ids', 'text')}) AND (:all OR revoked_at IS NULL)"
    found = select(connection, Registration, source, ids=as_lines(ids), all=revoked_too)
    return {each.id: each for each in found}


def on_maps(connection: Connection, names: Collection[str]) -> list[Registration]:
    """Returns the vehicles assigned to these maps, without the revoked ones."""
    source = "vehicles WHERE map = ANY(:names) AND revoked_at IS NULL"
    return select(connection, Registration, source, names=list(names))


def all_keys(connection: Connection) -> list[int]:
    return list(run(connection, "SELECT key FROM vehicles").scalars())


def revoked(connection: Connection) -> set[str]:
    return set(run(connection, "SELECT id FROM vehicles WHERE revoked_at IS NOT NULL").scalars())


def count_in_service(connection: Connection, name: str, within_s: float) -> int:
    """Counts the vehicles on a map that were heard or added lately. A merge must not wait for the others."""
    query = (
        "SELECT count(*) FROM vehicles JOIN presence ON vehicle = key "
        "WHERE map = :name AND revoked_at IS NULL AND coalesce(heard_at, created_at) > unix_now() - :within_s"
    )
    return int(run(connection, query, name=name, within_s=within_s).scalar_one())


def logins(connection: Connection) -> dict[str, Login | None]:
    """Returns the login of every vehicle by its id, with None for a revoked vehicle."""
    rows = run(connection, "SELECT id, revoked_at, password_hash, mosquitto_hash FROM vehicles ORDER BY id")
    return {row.id: None if row.revoked_at else Login(row.password_hash, row.mosquitto_hash) for row in rows}


def page(
    connection: Connection, after: str, limit: int | None, offline_after_s: float, *, only: str | None = None
) -> list[Vehicle]:
    """Returns the vehicles whose id follows `after`, in order, or else the vehicle named by `only`."""
    query = (
        "SELECT id, map, heard_at, revoked_at, "
        "coalesce(connected AND now - heard_at < :offline_after_s, false) AS online, "
        "CAST(p.report AS text) AS batch, "
        "CAST(h.report - '{sensors, passes, calibration}'::text[] AS text) AS health "
        "FROM unix_now() AS now, vehicles JOIN presence ON presence.vehicle = key "
        "LEFT JOIN latest p ON p.vehicle = key AND p.kind = 'poses' "
        "LEFT JOIN latest h ON h.vehicle = key AND h.kind = 'health' "
        f"WHERE {'id = :id' if only else 'id > :id'} ORDER BY id LIMIT :limit"
    )
    rows = run(connection, query, id=only or after, limit=limit, offline_after_s=offline_after_s)
    return [_summary(row) for row in rows.all()]


def _summary(row: Row[Any]) -> Vehicle:
    """Combines a vehicle's last pose and last health report. The newer of the two gives its state and map."""
    health = Health.model_validate_json(row.health) if row.health else None
    state, match = (health.state, health.match) if health else (State.STARTING, None)
    newest: Health | PoseBatch | None = health
    pose = None
    if row.batch:
        batch = PoseBatch.model_validate_json(row.batch)
        last, bound_m = next(iter(batch.with_bounds()))
        covariance = full_covariance(*last.covariance)
        pose = Pose(t=last.t, x=last.x, y=last.y, yaw=last.yaw, covariance=covariance, bound=bound_m)
        if health is None or last.t > health.t:
            newest, state, match = batch, last.state, last.match
    return Vehicle(
        id=row.id,
        online=row.online and row.revoked_at is None,
        state=state,
        match=match,
        reason=health.reason if health and health.state == state else "",
        pose=pose,
        bound=pose.bound if pose else None,
        map=(newest.map if newest else None) or row.map,
        map_version=newest.map_version if newest else None,
        assigned_map=row.map,
        refused_map_version=health.refused_map_version if health else None,
        heard_at=row.heard_at,
        revoked_at=row.revoked_at,
    )
