"""The health reports that wait for the alert rules, and what the rules remember of each vehicle.

A trigger puts every new health report into the queue `unjudged`, so the rules see each report exactly once.
The table `judged` points at the newest report of each vehicle that they have seen.
"""

from collections.abc import Mapping
from typing import NamedTuple

from pydantic import TypeAdapter
from sqlalchemy import Connection

from fleet.wire.reports import Health
from server.records import VehicleMemory
from server.store.columns import array_of, as_lines, insert_many, unnest
from server.store.queries import columns, fetch, run

MAX_REPORTS_A_PASS = 600  # The limit is for each vehicle, so one backlog cannot delay the others' alerts.

_MEMORY = TypeAdapter(VehicleMemory)


class Unjudged(NamedTuple):
    """A health report that the rules have not seen. It is late if they have seen a newer one."""

    vehicle_id: str
    report: Health
    is_late: bool


class _Position(NamedTuple):
    """Where a health report stands among those of its vehicle."""

    vehicle: int
    stream: str
    seq: int | None
    started: float
    stamp: float

    def is_behind(self, other: "_Position") -> bool:
        """Returns whether the vehicle made this report no later than `other`.

        Within a stream the numbers tell, even if the clock was set back. Between streams the stamps tell,
        but only within one run of the agent, since a new run may start with a clock that is behind.
        """
        if self.stream == other.stream and self.seq is not None and other.seq is not None:
            return self.seq <= other.seq
        return self.started == other.started and self.stamp <= other.stamp


_POSITION = columns(_Position, started="CAST(report -> 'started' AS float8)", stamp="t")


def take_unjudged(connection: Connection) -> list[Unjudged]:
    """Takes reports off the queue, each vehicle's oldest first, and moves `judged` on to the newest."""
    query = (  # LIMIT keeps PostgreSQL from reading all of `health` to find these few rows.
        "WITH taken AS (DELETE FROM unjudged WHERE ctid = ANY(ARRAY(SELECT ctid FROM "
        "  (SELECT ctid, row_number() OVER (PARTITION BY vehicle ORDER BY t) FROM unjudged) numbered "
        "  WHERE row_number <= :limit)) RETURNING vehicle AS key, t AS wanted) "
        "SELECT id, h.* FROM taken JOIN vehicles USING (key), LATERAL (SELECT CAST(report AS text), "
        f"  {_POSITION} FROM health WHERE vehicle = key AND t = wanted LIMIT 1) h ORDER BY key, wanted"
    )
    rows = run(connection, query, limit=MAX_REPORTS_A_PASS).all()
    newest, taken = _newest_judged(connection, {row.vehicle for row in rows}) if rows else {}, []
    for row in rows:
        position = _Position(row.vehicle, row.stream, row.seq, row.started, row.stamp)
        is_late = position.vehicle in newest and position.is_behind(newest[position.vehicle])
        if not is_late:
            newest[position.vehicle] = position
        taken.append(Unjudged(row.id, Health.model_validate_json(row.report), is_late))
    reached = [(each.vehicle, each.stream, each.stamp) for each in newest.values()]
    replace = "(vehicle) DO UPDATE SET stream = excluded.stream, t = excluded.t"
    insert_many(connection, "judged", {"vehicle": "int", "stream": "text", "t": "float8"}, reached, replace)
    return taken


def _newest_judged(connection: Connection, keys: set[int]) -> dict[int, _Position]:
    query = (
        f"SELECT h.* FROM judged j, LATERAL (SELECT {_POSITION} FROM health "
        f"WHERE vehicle = j.vehicle AND t = j.t LIMIT 1) h WHERE j.vehicle = ANY({array_of('keys', 'int')})"
    )
    return {each.vehicle: each for each in fetch(connection, _Position, query, keys=as_lines(keys))}


def load_memories(connection: Connection) -> dict[str, VehicleMemory]:
    """Returns what the rules remember of every vehicle, by its id."""
    rows = run(connection, "SELECT id, CAST(memory AS text) FROM judged JOIN vehicles ON key = vehicle")
    return {row.id: _MEMORY.validate_json(row.memory) for row in rows.all()}


def save_memories(connection: Connection, memories: Mapping[str, VehicleMemory]) -> None:
    if memories:
        rows = [(name, _MEMORY.dump_json(each).decode()) for name, each in memories.items()]
        new, values = unnest({"id": "text", "memory": "jsonb"}, rows)
        query = (
            f"UPDATE judged SET memory = new.memory FROM vehicles JOIN {new} USING (id) WHERE key = vehicle"
        )
        run(connection, query, **values)
