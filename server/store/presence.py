"""Whether each vehicle is connected, and when it was last heard, on the database's clock."""

from collections.abc import Collection
from typing import NamedTuple

from sqlalchemy import Connection, text

from fleet.wire.status import Status


class Presence(NamedTuple):
    vehicle_id: str
    stopped: bool
    silent_s: float
    now: float


def lock(connection: Connection, keys: Collection[int]) -> None:
    """Taken before any write, and in one order, so that servers that share vehicles cannot deadlock."""
    query = text("SELECT FROM presence WHERE vehicle = ANY(:keys) ORDER BY vehicle FOR UPDATE")
    connection.execute(query, {"keys": list(keys)})


def mark_heard(connection: Connection, keys: Collection[int]) -> None:
    """A report that trails a goodbye does not undo it."""
    connection.execute(
        text("UPDATE presence SET heard_at = unix_now(), connected = NOT stopped WHERE vehicle = ANY(:keys)"),
        {"keys": list(keys)},
    )


def set_status(connection: Connection, key: int, status: Status, *, retained: bool) -> None:
    """Neither a will nor a retained status, which may be days old, is a sign of life."""
    connection.execute(
        text(
            "UPDATE presence SET connected = :online, stopped = :stopped, "
            "heard_at = CASE WHEN :alive THEN unix_now() ELSE heard_at END WHERE vehicle = :key"
        ),
        {
            "key": key,
            "online": status.online,
            "stopped": status.stopped,
            "alive": (status.online or status.stopped) and not retained,
        },
    )


def of_all_heard(connection: Connection) -> list[Presence]:
    query = text(
        "SELECT id, stopped, unix_now() - heard_at, unix_now() FROM presence JOIN vehicles ON key = vehicle "
        "WHERE heard_at IS NOT NULL"
    )
    return [Presence(*row) for row in connection.execute(query).all()]
