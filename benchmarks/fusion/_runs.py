"""Replays a public CSV recording and scores it, as `fleetloc replay` and `fleetloc eval` would."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.table import public_data, start_of
from edge.inputs.outages import parse_outage
from edge.inputs.recording import open_recording
from fleet.arrays import Floats
from fleet.maps.load import load_site
from fleet.vehicle import VehicleSettings, read_vehicle_file
from fleetloc.evaluation.accuracy import compare, inside_ellipse
from fleetloc.evaluation.replay import Replay
from fleetloc.evaluation.tum import read_tum

VEHICLES = Path(__file__).parents[1] / "vehicles"


@dataclass(frozen=True)
class Score:
    rmse_m: float
    mean_m: float
    max_m: float
    inside: float  # The share of poses whose 95% ellipse holds the truth.
    counters: Counter[str]


def vehicle(name: str) -> VehicleSettings:
    return read_vehicle_file(VEHICLES / f"{name}.yaml")


def folder_of(recording: str) -> Path:
    """`recording` is such as "woods" or "mrclam6/robot1"."""
    return public_data() / "csv" / recording


def replay(
    recording: str, settings: VehicleSettings | str, drop: Sequence[str] = ()
) -> tuple[Floats, Counter[str]]:
    """Rows of stamp, x, y, yaw, cov_xx, cov_xy and cov_yy. `settings` may name a vehicle file."""
    folder = folder_of(recording)
    surveys = (each / "reflectors.csv" for each in (folder, folder.parent))
    run = Replay(
        open_recording(folder, vehicle(settings) if isinstance(settings, str) else settings),
        load_site(None, next(filter(Path.exists, surveys), None)),
        start=start_of(folder),
        outages=[parse_outage(each) for each in drop],
    )
    rows = [(stamp, at.x, at.y, at.yaw, *at.covariance[:2], at.covariance[3]) for stamp, at in run]
    return np.array(rows), run.counters


def score(recording: str, settings: VehicleSettings | str, drop: Sequence[str] = ()) -> Score:
    track, counters = replay(recording, settings, drop)
    reference = read_tum(folder_of(recording) / "reference.tum")
    accuracy = compare(track, reference)
    return Score(accuracy.rmse_m, accuracy.mean_m, accuracy.max_m, inside_ellipse(track, reference), counters)
