"""Commands to vehicles. They wait here, so that any server can send them and none outlives its time."""

import secrets
from typing import Any

from sqlalchemy import Connection, text

from fleet.wire.commands import DEFAULT_TTL_S, Action, Command, Confirmation

_WAITING = "result IS NULL AND expires_at > unix_now()"


def add(
    connection: Connection,
    vehicle_id: str,
    action: Action,
    author: str,
    pose: tuple[float, float, float] | None = None,
    *,
    map_name: str | None = None,
) -> str:
    """Returns its id. The map defaults to the vehicle's assigned one."""
    values = {"id": secrets.token_hex(8), "vehicle": vehicle_id, "action": str(action), "author": author}
    if action is not Action.KEEP_RECORDING:  # A repeat of an older pose must not undo a newer one.
        connection.execute(
            text(
                f"UPDATE commands SET expires_at = unix_now() WHERE {_WAITING} AND action <> :recording "
                "AND vehicle = (SELECT key FROM vehicles WHERE id = :vehicle)"
            ),
            {"vehicle": vehicle_id, "recording": str(Action.KEEP_RECORDING)},
        )
    connection.execute(
        text(
            "INSERT INTO commands (id, vehicle, action, author, map, pose, expires_at) "
            "SELECT :id, key, :action, :author, coalesce(:map, map), CAST(:pose AS float8[]), "
            "unix_now() + :ttl_s FROM vehicles WHERE id = :vehicle"
        ),
        values | {"map": map_name, "pose": list(pose) if pose else None, "ttl_s": DEFAULT_TTL_S},
    )
    return values["id"]


def waiting(connection: Connection) -> list[tuple[str, Command]]:
    """Each with its vehicle's id, and the time that it has left."""
    rows = connection.execute(
        text(
            "SELECT v.id, c.id, action, c.map, pose, least(expires_at - unix_now(), :ttl_s) "
            f"FROM commands c JOIN vehicles v ON v.key = vehicle WHERE {_WAITING} ORDER BY c.key"
        ),
        {"ttl_s": DEFAULT_TTL_S},
    )
    return [
        (vehicle_id, Command(id=command_id, action=action, map=map_name, pose=pose, ttl_s=left_s))
        for vehicle_id, command_id, action, map_name, pose, left_s in rows
    ]


def confirm(connection: Connection, vehicle: int, confirmation: Confirmation) -> None:
    """Only the vehicle that was asked can answer, and only once."""
    connection.execute(
        text(
            "UPDATE commands SET result = :result, confirmed_at = unix_now() "
            "WHERE id = :id AND vehicle = :vehicle AND result IS NULL"
        ),
        {"id": confirmation.id, "vehicle": vehicle, "result": str(confirmation.result)},
    )


def page(connection: Connection, vehicle: int, before: int | None, limit: int) -> list[dict[str, Any]]:
    """Newest first."""
    query = text(
        "SELECT key AS number, id, action, map, pose, author, created_at, expires_at, confirmed_at, "
        f"coalesce(result, CASE WHEN {_WAITING} THEN 'pending' ELSE 'unconfirmed' END) AS state "
        "FROM commands WHERE vehicle = :vehicle AND key < coalesce(:before, key + 1) "
        "ORDER BY key DESC LIMIT :limit"
    )
    rows = connection.execute(query, {"vehicle": vehicle, "before": before, "limit": limit})
    return [row._asdict() for row in rows]
