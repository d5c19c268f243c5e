"""How well scans match the map in each place."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

from sqlalchemy import Connection, text

from server.health.records import PLACE_M, PlaceKey, PlaceRecord, centre
from server.store.columns import insert, unnest

_KEY_TYPES = {"map": "text", "ix": "int", "iy": "int"}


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
    new, values = unnest(_KEY_TYPES, list(keys))
    select = "SELECT map, ix, iy, CAST(record AS text) FROM place_quality"
    query = text(f"{select} WHERE stale UNION ALL {select} JOIN {new} USING (map, ix, iy)")
    rows = connection.execute(query, values).all()
    return {(name, ix, iy): PlaceRecord.model_validate_json(stored) for name, ix, iy, stored in rows}


def save(connection: Connection, records: Mapping[PlaceKey, PlaceRecord]) -> None:
    rows = [(*key, each.stale, each.model_dump_json()) for key, each in records.items()]
    replace = "(map, ix, iy) DO UPDATE SET stale = excluded.stale, record = excluded.record"
    insert(connection, "place_quality", _KEY_TYPES | {"stale": "bool", "record": "jsonb"}, rows, replace)
