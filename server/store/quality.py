"""Stores how well the vehicles' scans match the map in each place."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

from sqlalchemy import Connection, text

from server.records import PlaceKey, PlaceMemory, centre
from server.store.columns import insert_many, unnest
from server.store.queries import run

_KEY_TYPES = {"map": "text", "ix": "int", "iy": "int"}


class Quality(NamedTuple):
    """The recent match in the place whose centre is at x and y, and the number of reports from there."""

    x: float
    y: float
    match: float
    samples: int


def grid(connection: Connection, map_name: str) -> list[Quality]:
    """Returns the quality of every place of a map that vehicles have driven through."""
    query = "SELECT ix, iy, CAST(record AS text) FROM place_quality WHERE map = :name ORDER BY ix, iy"
    rows = run(connection, query, name=map_name)
    places = {(map_name, row.ix, row.iy): PlaceMemory.model_validate_json(row.record) for row in rows}
    return [Quality(*centre(key), each.match, each.samples) for key, each in places.items()]


def load(connection: Connection, keys: Collection[PlaceKey]) -> dict[PlaceKey, PlaceMemory]:
    """Returns the memory of those of these places that have one, and of every place that is stale."""
    new, values = unnest(_KEY_TYPES, list(keys))
    select = "SELECT map, ix, iy, CAST(record AS text) FROM place_quality"
    query = text(f"{select} WHERE stale UNION ALL {select} JOIN {new} USING (map, ix, iy)")
    rows = connection.execute(query, values).all()
    return {(name, ix, iy): PlaceMemory.model_validate_json(stored) for name, ix, iy, stored in rows}


def save(connection: Connection, records: Mapping[PlaceKey, PlaceMemory]) -> None:
    rows = [(*key, each.stale, each.model_dump_json()) for key, each in records.items()]
    replace = "(map, ix, iy) DO UPDATE SET stale = excluded.stale, record = excluded.record"
    insert_many(connection, "place_quality", _KEY_TYPES | {"stale": "bool", "record": "jsonb"}, rows, replace)
