"""The queue of commands to vehicles. It is in the database so that any server can send a command."""

import secrets
from typing import Literal

from sqlalchemy import Connection

from fleet.wire import commands as wire
from fleet.wire.commands import DEFAULT_TTL_S, Action
from server.records import Record
from server.store.queries import columns, fetch, run

_WAITING = "result IS NULL AND expires_at > unix_now()"


class Command(Record):
    """A command to a vehicle, and what became of it."""

    number: int
    id: str
    action: str
    map: str
    pose: list[float] | None
    author: str
    created_at: float
    expires_at: float
    confirmed_at: float | None
    state: Literal["pending", "done", "expired", "wrong_map", "refused", "unconfirmed"]


def add(
    connection: Connection,
    vehicle_id: str,
    action: Action,
    author: str,
    pose: tuple[float, float, float] | None = None,
    *,
    map_name: str | None = None,
) -> str:
    """Queues a command and returns its id. The map defaults to the one that the vehicle is assigned to."""
    # A command about the pose ends those before it, since a repeat of an older one would undo this one.
    if action is not Action.KEEP_RECORDING:
        expire = (
            f"UPDATE commands SET expires_at = unix_now() WHERE {_WAITING} AND action <> :recording "
            "AND vehicle = (SELECT key FROM vehicles WHERE id = :vehicle)"
        )
        run(connection, expire, vehicle=vehicle_id, recording=str(Action.KEEP_RECORDING))
    query = (
        "INSERT INTO commands (id, vehicle, action, author, map, pose, expires_at) "
        "SELECT :id, key, :action, :author, coalesce(:map, map), CAST(:pose AS float8[]), "
        "unix_now() + :ttl_s FROM vehicles WHERE id = :vehicle"
    )
    values = {"id": secrets.token_hex(8), "vehicle": vehicle_id, "action": str(action), "author": author}
    run(connection, query, **values, map=map_name, pose=list(pose) if pose else None, ttl_s=DEFAULT_TTL_S)
    return values["id"]


def waiting(connection: Connection) -> list[tuple[str, wire.Command]]:
    """Returns the commands that are neither confirmed nor expired, each with the id of its vehicle."""
    query = (
        "SELECT v.id AS vehicle, c.id, action, c.map, pose, least(expires_at - unix_now(), :most) AS ttl_s "
        f"FROM commands c JOIN vehicles v ON v.key = vehicle WHERE {_WAITING} ORDER BY c.key"
    )
    rows = run(connection, query, most=DEFAULT_TTL_S)
    return [(row.vehicle, wire.Command.model_validate(row._asdict())) for row in rows]


def confirm(connection: Connection, vehicle: int, confirmation: wire.Confirmation) -> None:
    """Stores a vehicle's answer. Only the vehicle that was asked can answer, and only once."""
    query = (
        "UPDATE commands SET result = :result, confirmed_at = unix_now() "
        "WHERE id = :id AND vehicle = :vehicle AND result IS NULL"
    )
    run(connection, query, id=confirmation.id, vehicle=vehicle, result=str(confirmation.result))


def page(connection: Connection, vehicle: int, before: int | None, limit: int) -> list[Command]:
    """Returns a vehicle's commands with a number below `before`, newest first."""
    state = f"coalesce(result, CASE WHEN {_WAITING} THEN 'pending' ELSE 'unconfirmed' END)"
    query = (
        f"SELECT {columns(Command, number='key', state=state)} FROM commands "
        "WHERE vehicle = :vehicle AND key < coalesce(:before, key + 1) ORDER BY key DESC LIMIT :limit"
    )
    return fetch(connection, Command, query, vehicle=vehicle, before=before, limit=limit)
