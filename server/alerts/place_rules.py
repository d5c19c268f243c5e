"""Whether the map has gone stale in a place: every vehicle that comes by matches it poorly."""

from server.records import PlaceMemory

POOR_MATCH = 0.35  # A match below this is poor anywhere.
DROP = 0.3  # So is one this far below the place's usual. People and the direction of travel do less.
MIN_VEHICLES = 2  # One alone may have a fault of its own.
GAIN = 0.2  # How far one visit moves a place's running means.
MAX_NAMED = 5  # Vehicles in one reason.


def add_visit(record: PlaceMemory, vehicle: str, match: float, reports: int) -> None:
    record.match = record.match + GAIN * (match - record.match) if record.samples else match
    record.samples += reports
    limit = max(POOR_MATCH, (record.usual or 0.0) - DROP)
    if match < limit:
        record.poor = dict(list((record.poor | {vehicle: round(match, 2)}).items())[-MAX_NAMED:])
        record.stale |= len(record.poor) >= MIN_VEHICLES
    elif not record.stale or match > limit + DROP / 3:
        record.poor, record.stale = {}, False
        record.usual = match if record.usual is None else record.usual + GAIN * (match - record.usual)


def stale(record: PlaceMemory, x: float, y: float) -> str:
    matches = ", ".join(f"{vehicle} {match:.0%}" for vehicle, match in record.poor.items())
    usual = "" if record.usual is None else f", where {record.usual:.0%} is usual"
    return f"around x {x:.0f} m, y {y:.0f} m the map explains little of any vehicle's scans: {matches}{usual}"
