"""Replays a public CSV recording and scores it, as `fleetloc replay` and `fleetloc eval` would."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import astuple, dataclass
from pathlib import Path

import numpy as np

from benchmarks.table import Row, public_data, start_of
from edge.estimate import RISK
from edge.inputs.outages import parse_outage
from edge.inputs.recording import open_recording
from fleet.arrays import Floats
from fleet.maps.load import load_site
from fleet.vehicle import VehicleSettings, read_vehicle_file
from fleetloc.evaluation.accuracy import check_bounds, compare, inside_ellipse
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
    over_bound: float  # The share of drivable poses that are farther off than their bound.
    bound_m: float  # its median


def vehicle(name: str) -> VehicleSettings:
    return read_vehicle_file(VEHICLES / f"{name}.yaml")


def folder_of(recording: str) -> Path:
    """`recording` is such as "woods" or "mrclam6/robot1"."""
    return public_data() / "csv" / recording


def replay(
    recording: str, settings: VehicleSettings | str, drop: Sequence[str] = ()
) -> tuple[Floats, Counter[str]]:
    """Rows of stamp, x, y, yaw, cov_xx, cov_xy, cov_yy, bound and whether the pose is drivable.

    `settings` may name a vehicle file.
    """
    folder = folder_of(recording)
    surveys = (each / "reflectors.csv" for each in (folder, folder.parent))
    run = Replay(
        open_recording(folder, vehicle(settings) if isinstance(settings, str) else settings),
        load_site(None, next(filter(Path.exists, surveys), None)),
        start=start_of(folder),
        outages=[parse_outage(each) for each in drop],
    )
    rows = [
        (stamp, at.x, at.y, at.yaw, *at.covariance[:2], at.covariance[3], at.bound, at.state.is_drivable)
        for stamp, at in run
    ]
    return np.array(rows), run.counters


def score(recording: str, settings: VehicleSettings | str, drop: Sequence[str] = ()) -> Score:
    track, counters = replay(recording, settings, drop)
    reference = read_tum(folder_of(recording) / "reference.tum")
    accuracy, bounds = compare(track, reference), check_bounds(track, reference)
    inside = inside_ellipse(track[:, :7], reference)
    over, bound_m = astuple(bounds)[2:] if bounds else (math.nan, math.nan)
    return Score(accuracy.rmse_m, accuracy.mean_m, accuracy.max_m, inside, counters, over, bound_m)


def bound_row(case: str, scores: Sequence[Score]) -> Row:
    """How often the bound fails. It is the mean of the runs."""
    over, bound_m = np.mean([(each.over_bound, each.bound_m) for each in scores], axis=0)
    measured = f"{over:.2%}; median bound {bound_m:.3g} m"
    return Row(
        f"{case}, drivable poses over their bound", "real", f"{RISK:.1%}", measured, bool(over <= RISK)
    )
