"""Defines a reflector as a map or a survey lists it."""

from pydantic import Field

from fleet.settings import Section

MAX_REFLECTORS = 100_000
MAX_COORDINATE_M = 1e8  # This is past any UTM northing, and still inside the 32-bit cell index.


class Reflector(Section):
    """A reflector is a retroreflective post or strip of tape at a known position in the map frame."""

    id: str = Field(min_length=1, max_length=64, pattern=r"^[^\x00-\x1f]+$")
    x: float = Field(ge=-MAX_COORDINATE_M, le=MAX_COORDINATE_M)
    y: float = Field(ge=-MAX_COORDINATE_M, le=MAX_COORDINATE_M)
    # None means not surveyed, and 0 means flat tape.
    diameter: float | None = Field(default=None, ge=0, le=2)
