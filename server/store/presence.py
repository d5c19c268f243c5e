"""Whether each vehicle is connected, when it was last heard, and how far its clock is from the site's."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

from sqlalchemy import Connection

from fleet.wire.status import Status
from server.store.columns import array_of, as_lines, unnest
from server.store.queries import columns, fetch, run, select

# A clock's skew counts only once it has stayed within STEADY_WITHIN_S for STEADY_FOR_S. A wrong clock is off
# by the same amount in every message, whereas messages that were held up on their way are not.
STEADY_WITHIN_S, STEADY_FOR_S = 1.0, 3.0


class Presence(NamedTuple):
    """How long a vehicle has been silent at the time `now`, and whether it signed off before that."""

    id: str
    stopped: bool
    silent_s: float
    now: float


class Clock(NamedTuple):
    """How far a vehicle's clock was ahead of the site's when the vehicle was last heard."""

    id: str
    skew_s: float
    heard_at: float


def lock(connection: Connection, keys: Collection[int]) -> None:
    """Locks these vehicles in a fixed order. Call it before any write, so that servers cannot deadlock."""
    query = f"SELECT FROM presence WHERE vehicle = ANY({array_of('keys', 'int')}) ORDER BY vehicle FOR UPDATE"
    run(connection, query, keys=as_lines(keys))


def mark_heard(connection: Connection, skews_s: Mapping[int, float | None]) -> None:
    """Notes that vehicles were heard now. `skews_s` has each one's key, and its clock's skew if known.

    A vehicle that has signed off stays disconnected, since its last report can arrive after its status.
    """
    rows = [(key, skew_s is not None, skew_s or 0.0) for key, skew_s in skews_s.items()]
    new, values = unnest({"key": "int", "timed": "bool", "skew": "float8"}, rows)
    query = (
        "UPDATE presence SET heard_at = now, connected = NOT stopped, "
        "skew_s = CASE WHEN timed THEN skew ELSE skew_s END, "
        "skew_since = CASE WHEN NOT timed OR abs(skew_s - skew) < :steady_s THEN skew_since ELSE now END "
        f"FROM {new}, unix_now() AS now WHERE key = vehicle"
    )
    run(connection, query, **values, steady_s=STEADY_WITHIN_S)


def set_status(connection: Connection, key: int, status: Status, *, retained: bool) -> None:
    """Stores a vehicle's status.

    A last will is no sign of life. Neither is a retained status, which may be days old.
    """
    query = (
        "UPDATE presence SET connected = :online, stopped = :stopped, "
        "heard_at = CASE WHEN :alive THEN unix_now() ELSE heard_at END WHERE vehicle = :key"
    )
    alive = (status.online or status.stopped) and not retained
    run(connection, query, key=key, online=status.online, stopped=status.stopped, alive=alive)


def of_all_heard(connection: Connection) -> list[Presence]:
    """Returns the presence of every vehicle that has ever been heard."""
    selected = columns(Presence, silent_s="unix_now() - heard_at", now="unix_now()")
    query = f"SELECT {selected} FROM presence JOIN vehicles ON key = vehicle WHERE heard_at IS NOT NULL"
    return fetch(connection, Presence, query)


def steady_clocks(connection: Connection) -> list[Clock]:
    """Returns the clocks of the vehicles that are being heard and whose skew is steady."""
    source = (
        "presence JOIN vehicles ON key = vehicle "
        "WHERE heard_at - skew_since >= :for_s AND unix_now() - heard_at < :for_s AND revoked_at IS NULL"
    )
    return select(connection, Clock, source, for_s=STEADY_FOR_S)


def clock_leads(connection: Connection, name: str, heard_within_s: float) -> dict[int, float]:
    """Returns how far each vehicle's stamps are ahead of the database's clock, by the vehicle's key.

    It covers the vehicles of a map that have deltas stored or were heard lately. The lead comes from the
    newest pose or health report, or from the deltas of a vehicle that sends neither.
    """
    query = (
        "SELECT key, coalesce("
        "  (SELECT max(t) FROM latest WHERE vehicle = key) - heard_at, "
        "  (SELECT greatest(max(t - received_at), 0) FROM deltas WHERE vehicle = key)) AS lead_s "
        "FROM vehicles JOIN presence ON vehicle = key WHERE map = :name AND heard_at IS NOT NULL "
        "AND revoked_at IS NULL AND EXISTS (SELECT FROM deltas d WHERE d.vehicle = key UNION ALL "
        "  SELECT WHERE connected AND unix_now() - heard_at < :within_s)"
    )
    return {row.key: row.lead_s for row in run(connection, query, name=name, within_s=heard_within_s)}
