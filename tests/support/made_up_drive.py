"""Drives whose estimates are made up from a true route, so that a test can spoil one thing about them."""

from functools import cache

import numpy as np

from edge.estimate import Estimate
from fleet.geometry import Pose
from fleet.states import State
from fleetloc.commissioning.acceptance.drive import Drive
from fleetloc.commissioning.acceptance.limits import Limits
from fleetloc.commissioning.acceptance.report import judge
from fleetloc.commissioning.acceptance.stop_survey import SurveyedStop
from fleetloc.sim import Route, corridor, ideal_map

START_TIME = 1_700_000_000.0
MARKS = [SurveyedStop("far", 15.0, 0.0, 0.0), SurveyedStop("near", 5.0, 0.0, 0.0)]


@cache
def corridor_map():
    """Its walls run along y = -1.4 and y = 1.4."""
    return ideal_map(corridor(20, 3, Pose()))


def truth_of(route, step_s=0.05):
    seconds = np.arange(0, route.time_s, step_s)
    return np.column_stack([START_TIME + seconds, route.trajectory().poses(seconds)])


def shuttle(overshoots_m=(0, 0, 0)):
    """Three times from x = 5 to x = 15 and back."""
    route = Route(Pose(5)).wait(3)
    for each in overshoots_m:
        route.straight(10 + each).wait(2).straight(-10 - each).wait(2)
    return route


def report_of(route=None, spoil=lambda at_s, estimate: estimate, *, limits=None, **given):
    """Judges estimates with 1 mm of noise. `spoil` returns each one changed, or None to drop it."""
    truth, rng, rows = truth_of(route or shuttle()), np.random.default_rng(0), []
    speeds = np.hypot(*np.gradient(truth[:, 1:3], truth[:, 0], axis=0).T)
    noisy = truth + rng.normal(0, 1e-3, truth.shape) * (0, 1, 1, 0.1)
    for (stamp, *pose), speed in zip(noisy.tolist(), speeds.tolist(), strict=True):
        good = Estimate(stamp, *pose, (0.0,) * 6, (speed, 0, 0), State.LOCALIZED, 0.9, 0, "", 0.08)
        if estimate := spoil(stamp - START_TIME, good):
            rows.append((stamp, estimate))
    return judge(Drive.of(rows), corridor_map(), limits or Limits(), **given)


def between(first_m, last_m, **changes):
    """Spoils the estimates on a stretch of x."""
    return lambda _, each: each._replace(**changes) if first_m < each.x < last_m else each
