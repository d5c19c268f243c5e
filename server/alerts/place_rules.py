"""The rule on a stale map: a place is stale if every vehicle that comes by matches the map poorly there."""

from server.records import PlaceMemory

POOR_MATCH = 0.35  # A match below this is poor anywhere.
# A match this far below the place's usual is poor too. People and the direction of travel lower it by less.
DROP = 0.3
MIN_VEHICLES = 2  # So many vehicles must match poorly, since one alone may have a fault of its own.
GAIN = 0.2  # One visit moves a place's running means by this share of the difference.
MAX_NAMED = 5  # One reason names at most this many vehicles.


def add_visit(record: PlaceMemory, vehicle: str, match: float, reports: int) -> None:
    """Updates a place with one vehicle's mean match over the `reports` that it sent from there."""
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
    """Returns the reason for the alert of a stale place, whose centre is at x and y."""
    matches = ", ".join(f"{vehicle} {match:.0%}" for vehicle, match in record.poor.items())
    usual = "" if record.usual is None else f", where {record.usual:.0%} is usual"
    return f"around x {x:.0f} m, y {y:.0f} m the map explains little of any vehicle's scans: {matches}{usual}"
