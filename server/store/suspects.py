"""Vehicles whose map reports the rest of the fleet contradicts."""

from collections.abc import Mapping
from typing import Any

from sqlalchemy import Connection, text


def replace(connection: Connection, name: str, reasons: Mapping[str, str]) -> None:
    """`reasons` is by vehicle id. A vehicle that stays a suspect keeps the time when it was first named."""
    query = text("DELETE FROM suspects WHERE map = :name AND vehicle <> ALL(:ids)")
    connection.execute(query, {"name": name, "ids": list(reasons)})
    if reasons:
        connection.execute(
            text(
                "INSERT INTO suspects (map, vehicle, reason) VALUES (:name, :id, :reason) "
                "ON CONFLICT (map, vehicle) DO UPDATE SET reason = excluded.reason"
            ),
            [{"name": name, "id": vehicle_id, "reason": reason} for vehicle_id, reason in reasons.items()],
        )


def clear_without_evidence(connection: Connection, name: str) -> None:
    """Once what a vehicle sent is pruned or void, nothing speaks against it."""
    connection.execute(
        text(
            "DELETE FROM suspects s WHERE map = :name AND NOT EXISTS (SELECT FROM deltas d "
            "JOIN vehicles ON key = d.vehicle WHERE id = s.vehicle AND d.map = s.map AND stage <> 'void')"
        ),
        {"name": name},
    )


def find(connection: Connection, name: str | None = None) -> list[dict[str, Any]]:
    """Of one map, or of all."""
    query = text(
        "SELECT vehicle, map, reason, named_at FROM suspects WHERE map = coalesce(:name, map) "
        "ORDER BY vehicle, map"
    )
    return [dict(row) for row in connection.execute(query, {"name": name}).mappings()]
