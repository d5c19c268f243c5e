"""How well scans match the map in each place."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from sqlalchemy import Connection, text

from server.health.records import PLACE_M, PlaceKey, PlaceRecord, centre

_KEYS = "CAST(:maps AS text[]), CAST(:columns AS int[]), CAST(:rows AS int[])"


class Quality(NamedTuple):
    x: float  # The cell's centre
    y: float
    match: float
    samples: int


def grid(connection: Connection, map_name: str) -> tuple[float, list[Quality]]:
    """The side of a cell in metres, and the cells that vehicles have driven through."""
    query = text("SELECT ix, iy, record FROM place_quality WHERE map = :name ORDER BY ix, iy")
    return PLACE_M, [
        Quality(*centre((map_name, ix, iy)), record["match"], record["samples"])
        for ix, iy, record in connection.execute(query, {"name": map_name})
    ]


def load(connection: Connection, keys: Collection[PlaceKey]) -> dict[PlaceKey, PlaceRecord]:
    """Those of these places that are known, and all that are stale."""
    query = text(
        "SELECT map, ix, iy, record FROM place_quality WHERE stale UNION ALL SELECT map, ix, iy, record "
        f"FROM place_quality JOIN unnest({_KEYS}) AS wanted(map, ix, iy) USING (map, ix, iy)"
    )
    rows = connection.execute(query, _columns(keys))
    return {(row.map, row.ix, row.iy): PlaceRecord.model_validate(row.record) for row in rows}


def save(connection: Connection, records: Mapping[PlaceKey, PlaceRecord]) -> None:
    query = text(
        f"INSERT INTO place_quality SELECT * FROM unnest({_KEYS}, CAST(:stale AS bool[]), "
        "CAST(:records AS jsonb[])) "
        "ON CONFLICT (map, ix, iy) DO UPDATE SET stale = excluded.stale, record = excluded.record"
    )
    if records:
        stale = [each.stale for each in records.values()]
        stored = [each.model_dump_json() for each in records.values()]
        connection.execute(query, _columns(records) | {"stale": stale, "records": stored})


def _columns(keys: Collection[PlaceKey]) -> dict[str, list[Any]]:
    return {name: [key[at] for key in keys] for at, name in enumerate(("maps", "columns", "rows"))}
