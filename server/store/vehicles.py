"""The vehicles of a site, and what each was last known to do."""

from collections.abc import Collection, Iterable
from typing import Any, NamedTuple

from sqlalchemy import Connection, Row, text

from fleet.states import State
from server.store.poses import full_covariance

_HEALTH_SHOWN = ["t", "state", "reason", "match", "map", "map_version", "refused_map_version"]


class Vehicle(NamedTuple):
    id: str
    key: int  # Stands for the vehicle in the large tables.
    map: str


def add(connection: Connection, vehicle_id: str, map_name: str, password_hash: str, *, replace: bool) -> bool:
    """False if the id is taken. A replaced vehicle keeps its history."""
    key = connection.scalar(
        text(
            "INSERT INTO vehicles (id, map, password_hash) VALUES (:id, :map, :hash) ON CONFLICT (id) "
            "DO UPDATE SET map = excluded.map, password_hash = excluded.password_hash WHERE :replace "
            "RETURNING key"
        ),
        {"id": vehicle_id, "map": map_name, "hash": password_hash, "replace": replace},
    )
    if key is not None:
        connection.execute(text("INSERT INTO presence VALUES (:key) ON CONFLICT DO NOTHING"), {"key": key})
    return key is not None


def move(connection: Connection, vehicle_id: str, map_name: str) -> bool:
    """False if there is no such vehicle."""
    values = {"id": vehicle_id, "map": map_name}
    connection.execute(text("UPDATE maps SET arrivals = arrivals + 1 WHERE name = :map"), values)
    return bool(connection.execute(text("UPDATE vehicles SET map = :map WHERE id = :id"), values).rowcount)


def find(connection: Connection, ids: Iterable[str]) -> dict[str, Vehicle]:
    query = text("SELECT id, key, map FROM vehicles WHERE id = ANY(:ids)")
    return {row.id: Vehicle(*row) for row in connection.execute(query, {"ids": list(ids)})}


def on_maps(connection: Connection, names: Collection[str]) -> list[Vehicle]:
    query = text("SELECT id, key, map FROM vehicles WHERE map = ANY(:names)")
    return [Vehicle(*row) for row in connection.execute(query, {"names": list(names)})]


def count_in_service(connection: Connection, name: str, within_s: float) -> int:
    """Those on a map that were heard or added lately: one that is gone for good cannot be waited for."""
    query = text(
        "SELECT count(*) FROM vehicles JOIN presence ON vehicle = key "
        "WHERE map = :name AND coalesce(heard_at, created_at) > unix_now() - :within_s"
    )
    return int(connection.execute(query, {"name": name, "within_s": within_s}).scalar_one())


def password_hashes(connection: Connection) -> dict[str, str]:
    rows = connection.execute(text("SELECT id, password_hash FROM vehicles ORDER BY id"))
    return {row.id: row.password_hash for row in rows}


def page(
    connection: Connection, after: str, limit: int | None, offline_after_s: float, *, only: str | None = None
) -> list[dict[str, Any]]:
    rows = connection.execute(
        text(
            "SELECT id, map, heard_at, p.report AS batch, "
            "(SELECT json_object_agg(e.key, e.value) FROM jsonb_each(h.report) e "
            "  WHERE e.key = ANY(:fields)) AS health, "
            "coalesce(connected AND unix_now() - heard_at < :offline_after_s, false) AS online "
            "FROM vehicles JOIN presence ON presence.vehicle = key "
            "LEFT JOIN latest p ON p.vehicle = key AND p.kind = 'poses' "
            "LEFT JOIN latest h ON h.vehicle = key AND h.kind = 'health' "
            f"WHERE {'id = :id' if only else 'id > :id'} ORDER BY id LIMIT :limit"
        ),
        {"id": only or after, "fields": _HEALTH_SHOWN, "limit": limit, "offline_after_s": offline_after_s},
    )
    return [_summary(row) for row in rows]


def _summary(row: Row[Any]) -> dict[str, Any]:
    """The state comes from the newer of the last pose and the last health report."""
    health = row.health or {}
    pose, newest = None, health or {"state": State.STARTING}
    if row.batch:
        t, x, y, yaw, covariance, _, state, match, *_ = row.batch["poses"][0]
        pose = {"t": t, "x": x, "y": y, "yaw": yaw, "covariance": full_covariance(*covariance)}
        if t > newest.get("t", -1):
            newest = row.batch | {"state": state, "match": match}
    return {
        "id": row.id,
        "online": row.online,
        "state": newest["state"],
        "match": newest.get("match"),
        "reason": health.get("reason", "") if health.get("state") == newest["state"] else "",
        "pose": pose,
        "map": newest.get("map") or row.map,
        "map_version": newest.get("map_version"),
        "assigned_map": row.map,
        "refused_map_version": health.get("refused_map_version"),
        "heard_at": row.heard_at,
    }
