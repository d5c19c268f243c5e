"""The suspects of each map: the vehicles whose deltas the rest of the fleet contradicts."""

from collections.abc import Mapping

from sqlalchemy import Connection

from server.records import Record
from server.store.queries import run, select


class Suspect(Record):
    """A vehicle whose deltas the merge leaves out, with the reason and the time when it was first named."""

    vehicle: str
    map: str
    reason: str
    named_at: float


def replace(connection: Connection, name: str, reasons: Mapping[str, str]) -> None:
    """Makes the keys of `reasons` the only suspects of a map. One that stays keeps its `named_at`."""
    run(
        connection,
        "DELETE FROM suspects WHERE map = :name AND vehicle <> ALL(:ids)",
        name=name,
        ids=list(reasons),
    )
    query = (
        "INSERT INTO suspects (map, vehicle, reason) VALUES (:name, :id, :reason) "
        "ON CONFLICT (map, vehicle) DO UPDATE SET reason = excluded.reason"
    )
    for vehicle_id, reason in reasons.items():
        run(connection, query, name=name, id=vehicle_id, reason=reason)


def clear_without_deltas(connection: Connection, name: str) -> None:
    """Clears the suspects whose deltas are all pruned or void, since nothing speaks against them now."""
    query = (
        "DELETE FROM suspects s WHERE map = :name AND NOT EXISTS (SELECT FROM deltas d "
        "JOIN vehicles ON key = d.vehicle WHERE id = s.vehicle AND d.map = s.map AND stage <> 'void')"
    )
    run(connection, query, name=name)


def find(connection: Connection, name: str | None = None) -> list[Suspect]:
    """Returns the suspects of one map, or of all maps."""
    return select(
        connection, Suspect, "suspects WHERE map = coalesce(:name, map) ORDER BY vehicle, map", name=name
    )
