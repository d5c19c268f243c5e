"""The vehicles' tracks. A pose is keyed by its vehicle and stamp, so storing it twice changes nothing."""

from collections.abc import Sequence
from typing import Any, cast

import psycopg
from sqlalchemy import Connection, text

from fleet.bounds import rounded_up
from fleet.states import State
from fleet.wire.reports import PoseBatch
from server.records import Record
from server.store import maps
from server.store.columns import array_of, as_lines
from server.store.queries import run

# A state is stored as its index in this tuple, so only ever append to it.
_STATES = (State.STARTING, State.LOCALIZED, State.ODOMETRY_ONLY, State.AMBIGUOUS, State.LOST)
_STATE_CODES = {state: code for code, state in enumerate(_STATES)}
_STAMP_RESOLUTION_S = 1e-6
_COVARIANCE = ("cov_xx", "cov_xy", "cov_xyaw", "cov_yy", "cov_yyaw", "cov_yawyaw")
_COLUMN_TYPES = {
    **dict.fromkeys(("t", "x", "y"), "float8"),
    **dict.fromkeys(("yaw", *_COVARIANCE, "vx", "vy", "wz", "match"), "float4"),
    **dict.fromkeys(("epoch", "vehicle", "map", "map_version"), "int4"),
    "state": "int2",
    "bound": "float4",
}


class Pose(Record):
    """A pose in the map frame. `covariance` is the 3 x 3 matrix over x, y and yaw, row by row.

    `bound` is the radius in metres that holds the true position 99.9% of the time, if the agent sent one.
    """

    t: float
    x: float
    y: float
    yaw: float
    covariance: list[float]
    bound: float | None


class TrackPose(Pose):
    """One pose of a vehicle's track, with how far the vehicle trusted it."""

    state: State
    match: float
    epoch: int


def add(connection: Connection, batches: Sequence[tuple[int, PoseBatch]]) -> int:
    """Stores batches, each with its vehicle's key. Returns how many poses were new."""
    if not batches:
        return 0
    map_keys = maps.keys(connection)
    columns = ", ".join(_COLUMN_TYPES)
    # COPY cannot skip a repeat, so the rows go through a temporary table first.
    connection.execute(text("CREATE TEMP TABLE IF NOT EXISTS arriving (LIKE poses) ON COMMIT DELETE ROWS"))
    driver = cast(psycopg.Connection[Any], connection.connection.driver_connection)
    with driver.cursor() as cursor, cursor.copy(f"COPY arriving ({columns}) FROM STDIN BINARY") as copy:
        copy.set_types(list(_COLUMN_TYPES.values()))
        for vehicle, batch in batches:
            origin = (vehicle, map_keys.get(batch.map or ""), batch.map_version)
            for pose, bound_m in batch.with_bounds():  # The values are in the order of `_COLUMN_TYPES`.
                estimate = (pose.t, pose.x, pose.y, pose.yaw, *pose.covariance, *pose.twist)
                trust = (_STATE_CODES[pose.state], bound_m and rounded_up(bound_m))
                copy.write_row((*estimate, pose.match, pose.epoch, *origin, *trust))
    insert = f"INSERT INTO poses ({columns}) SELECT {columns} FROM arriving ON CONFLICT DO NOTHING"
    return connection.execute(text(insert)).rowcount


def page(
    connection: Connection,
    vehicle: int,
    span: tuple[float, float],
    after: float,
    limit: int,
    *,
    step_s: float = 0.0,
) -> list[TrackPose]:
    """Returns the poses after `after`, oldest first and at least `step_s` apart. `span` includes its ends."""
    columns = ", ".join(TrackPose.model_fields).replace("covariance", ", ".join(_COVARIANCE))
    both = " UNION ALL ".join(f"SELECT vehicle, {columns} FROM {each}" for each in ("poses", "pose_history"))
    select = (
        f"SELECT DISTINCT ON (t) {columns} FROM ({both}) p "  # A day is in both while it is being thinned.
        "WHERE vehicle = :vehicle AND t BETWEEN :start AND :end"
    )
    query = f"{select} AND t > :after ORDER BY t LIMIT :limit"
    # This query hops along the index, so its cost follows the poses returned and not those stored.
    if step_s:
        query = (
            f"WITH RECURSIVE hop AS (({select} AND t > :after + :gap_s ORDER BY t LIMIT 1) UNION ALL "
            f"SELECT p.* FROM hop, LATERAL ({select} AND t > hop.t + :gap_s ORDER BY t LIMIT 1) p) "
            "SELECT * FROM hop LIMIT :limit"
        )
    gap_s = max(step_s - _STAMP_RESOLUTION_S, 0.0)
    values = {"vehicle": vehicle, "start": span[0], "end": span[1], "limit": limit, "gap_s": gap_s}
    rows = run(connection, query, **values, after=after if after >= 0 else -1 - gap_s)
    return [_track_pose(dict(row)) for row in rows.mappings().all()]


def _track_pose(row: dict[str, Any]) -> TrackPose:
    covariance = full_covariance(*map(row.pop, _COVARIANCE))
    return TrackPose(covariance=covariance, state=_STATES[row.pop("state")], **row)


def spaced_stamps(
    connection: Connection,
    table: str,
    vehicle: int,
    span: tuple[float, float],
    step_s: float,
    stored_before: int | None,
) -> list[float]:
    """Returns the first stamp in each interval of `step_s`.

    `span` leaves out its end. If `stored_before` is given, only rows that arrived before that day count.
    """
    first = f"SELECT t FROM {table} WHERE vehicle = :vehicle AND t < :end"
    if stored_before is not None:
        first += " AND stored_day < :day"
    query = text(
        f"WITH RECURSIVE hop AS (({first} AND t >= :start ORDER BY t LIMIT 1) UNION ALL SELECT p.t FROM hop, "
        f"LATERAL ({first} AND t > hop.t AND t >= (floor(hop.t / :step_s) + 1) * :step_s "
        "ORDER BY t LIMIT 1) p) SELECT t FROM hop"
    )
    values = {"vehicle": vehicle, "start": span[0], "end": span[1], "step_s": step_s, "day": stored_before}
    return list(connection.scalars(query, values))


def copy_to_history(connection: Connection, table: str, vehicle: int, stamps: list[float]) -> None:
    """Copies a vehicle's poses with these stamps from `table` into the thinned history."""
    columns = ", ".join(_COLUMN_TYPES)
    query = text(
        f"INSERT INTO pose_history ({columns}) SELECT {columns} FROM {table} "
        "WHERE vehicle = :vehicle AND t = ANY(CAST(:stamps AS float8[])) ON CONFLICT DO NOTHING"
    )
    connection.execute(query, {"vehicle": vehicle, "stamps": stamps})


def sample(
    connection: Connection, vehicle: int, map_name: str, times: list[float]
) -> list[tuple[float, ...]]:
    """Returns t, x, y and yaw of the last pose before each time, where it was localized on that map."""
    query = (
        f"SELECT DISTINCT t, x, y, yaw FROM unnest({array_of('times', 'float8')}) wanted, "
        "LATERAL (SELECT t, x, y, yaw, state, map FROM poses WHERE vehicle = :vehicle AND t <= wanted "
        "  ORDER BY t DESC LIMIT 1) p "
        "WHERE state = :localized AND map = (SELECT key FROM maps WHERE name = :name) ORDER BY t"
    )
    localized = _STATE_CODES[State.LOCALIZED]
    rows = run(connection, query, vehicle=vehicle, name=map_name, times=as_lines(times), localized=localized)
    return [tuple(row) for row in rows.all()]


def full_covariance(xx: float, xy: float, xyaw: float, yy: float, yyaw: float, yawyaw: float) -> list[float]:
    """Returns the 3 x 3 matrix over x, y and yaw, row by row, from its upper triangle."""
    return [xx, xy, xyaw, xy, yy, yyaw, xyaw, yyaw, yawyaw]
