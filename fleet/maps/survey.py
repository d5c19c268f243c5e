"""Reads a reflector survey, which is a CSV file of `id,x,y` and, optionally, `diameter`."""

from pathlib import Path

from fleet.errors import InputError
from fleet.maps.reflector import MAX_REFLECTORS, Reflector
from fleet.maps.site_map import SiteMap
from fleet.settings import validate
from fleet.tables import LENGTH, read_table

MAX_SURVEY_BYTES = 20_000_000
_LENGTHS = ("x", "y", "diameter")


def read_survey(path: Path) -> tuple[Reflector, ...]:
    units = dict.fromkeys(_LENGTHS, LENGTH)
    table = read_table(path, "a reflector survey", ("id", "x", "y"), ("diameter",), units, MAX_SURVEY_BYTES)
    reflectors: dict[str, Reflector] = {}
    for row in table:
        if row.text("id").lower().rstrip(":") in ("total", "sum"):
            raise InputError(f"{row.place}: this looks like a row of totals, not a reflector; remove it")
        lengths = {name: row.number(name) for name in _LENGTHS if row.text(name)}
        reflector = validate(Reflector, {"id": row.text("id"), **lengths}, row.place)
        if reflectors.setdefault(reflector.id, reflector) != reflector:
            raise InputError(f"{row.place}: id {reflector.id!r} is used twice; give each reflector its own")
        if len(reflectors) > MAX_REFLECTORS:
            raise InputError(f"{path}: past the limit of {MAX_REFLECTORS:,} reflectors; split the site")
    if not reflectors:
        raise InputError(f"{path}: has a header but no reflectors; add a row for each")
    return tuple(reflectors.values())


def with_survey(site_map: SiteMap, path: Path | None) -> SiteMap:
    """Returns the map with its reflectors replaced by those of the survey, if one is given."""
    return site_map.with_reflectors(read_survey(path)) if path else site_map
