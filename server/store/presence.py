"""Whether each vehicle is connected, when it was last heard on the database's clock, and its clock's skew."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

from sqlalchemy import Connection, text

from fleet.wire.status import Status
from server.store.columns import array_of, as_lines, unnest

# A wrong clock is off by the same in every message. One that was held up on its way is not.
STEADY_WITHIN_S, STEADY_FOR_S = 1.0, 3.0


class Presence(NamedTuple):
    vehicle_id: str
    stopped: bool
    silent_s: float
    now: float


class Clock(NamedTuple):
    vehicle_id: str
    skew_s: float
    heard_at: float


def lock(connection: Connection, keys: Collection[int]) -> None:
    """Taken before any write, and in one order, so that servers that share vehicles cannot deadlock."""
    query = f"SELECT FROM presence WHERE vehicle = ANY({array_of('keys', 'int')}) ORDER BY vehicle FOR UPDATE"
    connection.execute(text(query), {"keys": as_lines(keys)})


def mark_heard(connection: Connection, skews_s: Mapping[int, float | None]) -> None:
    """By vehicle key: its clock less the site's, or None. A report that trails a goodbye does not undo it."""
    rows = [(key, skew_s is not None, skew_s or 0.0) for key, skew_s in skews_s.items()]
    new, values = unnest({"key": "int", "timed": "bool", "skew": "float8"}, rows)
    query = text(
        "UPDATE presence SET heard_at = now, connected = NOT stopped, "
        "skew_s = CASE WHEN timed THEN skew ELSE skew_s END, "
        "skew_since = CASE WHEN NOT timed OR abs(skew_s - skew) < :steady_s THEN skew_since ELSE now END "
        f"FROM {new}, unix_now() AS now WHERE key = vehicle"
    )
    connection.execute(query, values | {"steady_s": STEADY_WITHIN_S})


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


def steady_clocks(connection: Connection) -> list[Clock]:
    """Of the vehicles that are being heard."""
    query = text(
        "SELECT id, skew_s, heard_at FROM presence JOIN vehicles ON key = vehicle "
        "WHERE heard_at - skew_since >= :for_s AND unix_now() - heard_at < :for_s AND revoked_at IS NULL"
    )
    return [Clock(*row) for row in connection.execute(query, {"for_s": STEADY_FOR_S}).all()]
