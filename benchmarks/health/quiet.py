"""A sound fleet raises nothing, whether its reports come in time or late."""

from collections.abc import Iterable, Iterator

from benchmarks.health._fleet import HALL, alerts_from, hall_map, in_order, lapping, reports_of
from benchmarks.table import Row
from fleet.wire.reports import Health

VEHICLES = 5


def rows(vehicle_hours: float = 10.0) -> Iterator[Row]:
    world, streams = HALL.world(), dict[str, Iterable[Health]]()
    for number in range(VEHICLES):
        run = lapping(world, 0, number, VEHICLES)
        measurements = run.measurements(3600 * vehicle_hours / VEHICLES)
        streams[f"v{number}"] = list(reports_of(measurements, hall_map(), run.start))
    timely = list(in_order(streams))
    for case, reports in (
        (f"{vehicle_hours:.3g} clean vehicle-hours", timely),
        (
            "the same, all of one vehicle's reports arriving last",
            sorted(timely, key=lambda each: each[0] == "v0"),
        ),
    ):
        alerts = alerts_from(reports, hall_map())
        measured = "; ".join([f"{len(alerts)} alerts", *(each.reason for each in alerts[:3])])
        yield Row(case, "simulated", "no alert", measured, not alerts)
