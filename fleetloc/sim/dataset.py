"""A simulated run as files: what a vehicle would record, and apart from it what is true."""

import csv
import io
import os
from collections.abc import Callable, Iterator
from pathlib import Path

from edge.inputs.bag_writer import write_bag
from edge.measurements import Imu, Measurement
from fleet.errors import InputError
from fleet.files import replacing, write_bytes
from fleet.maps import ros_export
from fleet.maps.flmap import write_flmap
from fleet.maps.site_map import SiteMap
from fleetloc.evaluation.tum import tum_line
from fleetloc.sim.ideal_map import ideal_map, write_ros_map
from fleetloc.sim.simulation import Simulation

_NAMES = ("bag", "reference.tum", "start.txt", "map.flmap", "map.yaml", "map.pgm", "reflectors.csv")
_PIXEL_M = 0.05


def write_dataset(
    folder: Path,
    simulation: Simulation,
    duration_s: float | None = None,
    on_progress: Callable[[float], None] = lambda _: None,
    survey: Callable[[], SiteMap] | None = None,
) -> None:
    """Never over an earlier one, since the folder of a real recording holds the same names.

    `survey` draws the map. Without it the map is the ideal one.
    """
    if taken := [name for name in _NAMES if os.path.lexists(folder / name)]:
        raise InputError(f"{folder}: this already holds {taken[0]}; remove it, or give another folder")
    stamps: set[float] = set()

    def arrivals() -> Iterator[tuple[float, Measurement]]:
        for at_s, measurement in simulation.arrivals(duration_s):
            on_progress(at_s)
            if not isinstance(measurement, Imu):
                stamps.add(measurement.stamp)
            yield simulation.start_time + at_s, measurement

    write_bag(folder / "bag", arrivals())
    with replacing(folder / "reference.tum") as scratch, scratch.open("w", encoding="ascii") as file:
        file.writelines(tum_line(stamp, *simulation.truth(stamp)) for stamp in sorted(stamps))
    write_bytes(folder / "start.txt", "{:.6f},{:.6f},{:.6f}\n".format(*simulation.start).encode())
    if survey:
        site_map = survey()
        ros_export.write_ros_map(folder / "map.yaml", site_map, _PIXEL_M)
    else:
        site_map = ideal_map(simulation.world)
        write_ros_map(folder / "map.yaml", simulation.world)
    write_flmap(folder / "map.flmap", site_map)
    if site_map.reflectors or not survey:
        write_bytes(folder / "reflectors.csv", _survey(site_map))


def _survey(site_map: SiteMap) -> bytes:
    text = io.StringIO()
    rows = [(each.id, f"{each.x:.6f}", f"{each.y:.6f}", each.diameter) for each in site_map.reflectors]
    csv.writer(text, lineterminator="\n").writerows([("id", "x", "y", "diameter"), *rows])
    return text.getvalue().encode()
