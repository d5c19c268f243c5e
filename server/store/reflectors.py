"""Stores what passing vehicles have reported of each surveyed reflector."""

from collections.abc import Collection, Mapping

from sqlalchemy import Connection, text

from server.records import Record, ReflectorKey, ReflectorMemory

_SURVEYED = (
    "SELECT name AS map, r.id, r.x, r.y FROM maps "
    "JOIN map_versions ON map = name AND version = active_version, "
    "jsonb_to_recordset(CAST(manifest AS jsonb) -> 'reflectors') AS r(id text, x float8, y float8)"
)


class ReflectorHealth(Record):
    """A surveyed reflector, how often it was seen when expected, and how far from its place."""

    map: str
    id: str
    x: float
    y: float
    status: str
    expected: int
    seen: int
    dx: float
    dy: float


def health_of(connection: Connection, map_name: str | None = None) -> list[ReflectorHealth]:
    """Returns every reflector in the active version of one map, or of all maps."""
    records = load(connection, surveyed(connection, map_name))
    return [_health(key, each.mapped, each) for key, each in sorted(records.items()) if each.mapped]


def _health(key: ReflectorKey, position: tuple[float, float], memory: ReflectorMemory) -> ReflectorHealth:
    (name, reflector), (x, y), (dx, dy) = key, position, memory.offset
    counts = memory.model_dump(include={"status", "expected", "seen"})
    return ReflectorHealth(map=name, id=reflector, x=x, y=y, dx=dx, dy=dy, **counts)


def surveyed(connection: Connection, map_name: str | None = None) -> dict[ReflectorKey, tuple[float, float]]:
    """Returns the position of every reflector in the active version of one map, or of all maps."""
    rows = connection.execute(text(f"{_SURVEYED} WHERE name = coalesce(:name, name)"), {"name": map_name})
    return {(row.map, row.id): (row.x, row.y) for row in rows}


def load(
    connection: Connection, positions: Mapping[ReflectorKey, tuple[float, float]]
) -> dict[ReflectorKey, ReflectorMemory]:
    """Returns the memory of each of these reflectors. One whose surveyed position changed starts afresh."""
    records = {key: ReflectorMemory(mapped=position) for key, position in positions.items()}
    query = text(
        "SELECT map, id, CAST(record AS text) FROM reflector_health "
        "JOIN unnest(CAST(:maps AS text[]), CAST(:ids AS text[])) AS wanted(map, id) USING (map, id)"
    )
    for map_name, name, stored in connection.execute(query, _columns(positions)):
        record = ReflectorMemory.model_validate_json(stored)
        if record.mapped == positions[map_name, name]:
            records[map_name, name] = record
    return records


def save(connection: Connection, records: Mapping[ReflectorKey, ReflectorMemory]) -> None:
    query = text(
        "INSERT INTO reflector_health SELECT * FROM "
        "unnest(CAST(:maps AS text[]), CAST(:ids AS text[]), CAST(:records AS jsonb[])) "
        "ON CONFLICT (map, id) DO UPDATE SET record = excluded.record"
    )
    if records:
        stored = [each.model_dump_json() for each in records.values()]
        connection.execute(query, _columns(records) | {"records": stored})


def _columns(keys: Collection[ReflectorKey]) -> dict[str, list[str]]:
    return {"maps": [key[0] for key in keys], "ids": [key[1] for key in keys]}
