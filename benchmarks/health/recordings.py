"""Public recordings with poor odometry and people about raise no critical alert on the pose."""

from collections import Counter
from collections.abc import Iterator

from benchmarks.health._fleet import alerts_from, reports_of
from benchmarks.localization._processes import log_of
from benchmarks.table import Row, public_data, start_of
from edge.inputs.recording import open_recording
from edge.maps.prepared import PreparedMap
from fleet.maps.load import load_map


def rows() -> Iterator[Row]:
    for name in ("intel", "fr079"):
        folder = public_data() / "carmen" / name
        prepared = PreparedMap(load_map(folder / "map.yaml"))
        start = start_of(folder)
        reports = reports_of(open_recording(log_of(folder)), prepared, start)
        alerts = alerts_from(((name, each) for each in reports), prepared)
        false = [each.reason for each in alerts if each.kind in ("lost", "divergence")]
        measured = "; ".join([f"alerts: {dict(Counter(each.kind for each in alerts)) or 0}", *false[:3]])
        yield Row(name, "real", "no lost, no divergence", measured, not false)
