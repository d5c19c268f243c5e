"""The vehicles of a site, and what each was last known to do."""

from collections.abc import Collection, Iterable, Sequence
from typing import Any, NamedTuple

from sqlalchemy import Connection, text

from fleet.states import State
from server.store import evidence, versions
from server.store.columns import array_of, as_lines
from server.store.poses import full_covariance


class Vehicle(NamedTuple):
    id: str
    key: int  # Stands for the vehicle in the large tables.
    map: str


class Login(NamedTuple):
    """One password, hashed for each kind of broker."""

    bcrypt: str
    mosquitto: str | None  # Missing for a vehicle from before the server kept Mosquitto's file.


def add(connection: Connection, vehicle_id: str, map_name: str, login: Login, *, replace: bool) -> bool:
    """False if the id is taken. A replaced vehicle keeps its history."""
    key = connection.scalar(
        text(
            "INSERT INTO vehicles (id, map, password_hash, mosquitto_hash) "
            "VALUES (:id, :map, :bcrypt, :mosquitto) ON CONFLICT (id) "
            "DO UPDATE SET map = :map, password_hash = :bcrypt, mosquitto_hash = :mosquitto, "
            "revoked_at = NULL WHERE :replace RETURNING key"
        ),
        {"id": vehicle_id, "map": map_name, "replace": replace, **login._asdict()},
    )
    if key is not None:
        connection.execute(text("INSERT INTO presence VALUES (:key) ON CONFLICT DO NOTHING"), {"key": key})
    return key is not None


def revoke(connection: Connection, vehicle_id: str) -> bool:
    """False if there is no such vehicle. What it said of a map is void, as a thief may have said it."""
    live = "stage <> 'void' AND vehicle = (SELECT key FROM vehicles WHERE id = :id)"
    maps = text(f"SELECT DISTINCT map FROM deltas WHERE {live} ORDER BY map")
    for name in connection.scalars(maps, {"id": vehicle_id}).all():
        versions.begin_edit(connection, name)  # Outdates a merge that is under way.
        versions.withdraw_pending(connection, name)
        evidence.reconsider(connection, name)
    void = text(f"UPDATE deltas SET stage = 'void', site_t = coalesce(site_t, received_at) WHERE {live}")
    connection.execute(void, {"id": vehicle_id})
    connection.execute(text("DELETE FROM suspects WHERE vehicle = :id"), {"id": vehicle_id})
    query = text(
        "UPDATE vehicles SET revoked_at = coalesce(revoked_at, unix_now()) WHERE id = :id RETURNING key"
    )
    key = connection.scalar(query, {"id": vehicle_id})
    # As if it had said goodbye, or its silence would be an alert for ever.
    farewell = text("UPDATE presence SET connected = false, stopped = true WHERE vehicle = :key")
    return bool(connection.execute(farewell, {"key": key}).rowcount)


def move(connection: Connection, vehicle_id: str, map_name: str) -> bool:
    """False if there is no such vehicle."""
    values = {"id": vehicle_id, "map": map_name}
    connection.execute(text("UPDATE maps SET arrivals = arrivals + 1 WHERE name = :map"), values)
    return bool(connection.execute(text("UPDATE vehicles SET map = :map WHERE id = :id"), values).rowcount)


def find(connection: Connection, ids: Iterable[str], *, revoked_too: bool = False) -> dict[str, Vehicle]:
    """To ingest and map distribution, a revoked vehicle is a stranger."""
    query = text(
        f"SELECT id, key, map FROM vehicles WHERE id = ANY({array_of('ids', 'text')}) "
        "AND (:all OR revoked_at IS NULL)"
    )
    rows = connection.execute(query, {"ids": as_lines(ids), "all": revoked_too}).all()
    return {name: Vehicle(name, key, map_name) for name, key, map_name in rows}


def on_maps(connection: Connection, names: Collection[str]) -> list[Vehicle]:
    """Without revoked ones, which get no map and whose tracks a thief may have made up."""
    query = text("SELECT id, key, map FROM vehicles WHERE map = ANY(:names) AND revoked_at IS NULL")
    return [Vehicle(*row) for row in connection.execute(query, {"names": list(names)})]


def revoked(connection: Connection) -> set[str]:
    return set(connection.scalars(text("SELECT id FROM vehicles WHERE revoked_at IS NOT NULL")))


def count_in_service(connection: Connection, name: str, within_s: float) -> int:
    """Those on a map that were heard or added lately: one that is gone for good cannot be waited for."""
    query = text(
        "SELECT count(*) FROM vehicles JOIN presence ON vehicle = key "
        "WHERE map = :name AND revoked_at IS NULL AND coalesce(heard_at, created_at) > unix_now() - :within_s"
    )
    return int(connection.execute(query, {"name": name, "within_s": within_s}).scalar_one())


def logins(connection: Connection) -> dict[str, Login | None]:
    """None for a revoked vehicle."""
    query = text("SELECT id, revoked_at, password_hash, mosquitto_hash FROM vehicles ORDER BY id")
    return {name: None if revoked else Login(*hashes) for name, revoked, *hashes in connection.execute(query)}


def page(
    connection: Connection, after: str, limit: int | None, offline_after_s: float, *, only: str | None = None
) -> list[dict[str, Any]]:
    query = text(
        "SELECT id, map, heard_at, revoked_at, "
        "coalesce(connected AND now - heard_at < :offline_after_s, false) AS online, "
        "p.report AS batch, h.report - '{sensors, passes, calibration}'::text[] AS health "
        "FROM unix_now() AS now, vehicles JOIN presence ON presence.vehicle = key "
        "LEFT JOIN latest p ON p.vehicle = key AND p.kind = 'poses' "
        "LEFT JOIN latest h ON h.vehicle = key AND h.kind = 'health' "
        f"WHERE {'id = :id' if only else 'id > :id'} ORDER BY id LIMIT :limit"
    )
    rows = connection.execute(
        query, {"id": only or after, "limit": limit, "offline_after_s": offline_after_s}
    )
    return [_summary(row) for row in rows.all()]


def _summary(row: Sequence[Any]) -> dict[str, Any]:
    """The state comes from the newer of the last pose and the last health report."""
    vehicle_id, assigned_map, heard_at, revoked_at, online, batch, health = row
    health = health or {}
    pose, newest = None, health or {"state": State.STARTING}
    if batch:
        t, x, y, yaw, covariance, _, state, match, *_ = batch["poses"][0]
        pose = {"t": t, "x": x, "y": y, "yaw": yaw, "covariance": full_covariance(*covariance)}
        if t > newest.get("t", -1):
            newest = batch | {"state": state, "match": match}
    return {
        "id": vehicle_id,
        "online": online and revoked_at is None,
        "state": newest["state"],
        "match": newest.get("match"),
        "reason": health.get("reason", "") if health.get("state") == newest["state"] else "",
        "pose": pose,
        "map": newest.get("map") or assigned_map,
        "map_version": newest.get("map_version"),
        "assigned_map": assigned_map,
        "refused_map_version": health.get("refused_map_version"),
        "heard_at": heard_at,
        "revoked_at": revoked_at,
    }
