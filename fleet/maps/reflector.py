"""A surveyed reflector."""

from pydantic import Field

from fleet.settings import Section

MAX_REFLECTORS = 100_000
MAX_COORDINATE_M = 1e8  # Past any UTM northing, and still inside the 32-bit cell index.


class Reflector(Section):
    id: str = Field(min_length=1, max_length=64, pattern=r"^[^\x00-\x1f]+$")
    x: float = Field(ge=-MAX_COORDINATE_M, le=MAX_COORDINATE_M)
    y: float = Field(ge=-MAX_COORDINATE_M, le=MAX_COORDINATE_M)
    diameter: float | None = Field(default=None, ge=0, le=2)  # None: not surveyed. 0: flat tape.
