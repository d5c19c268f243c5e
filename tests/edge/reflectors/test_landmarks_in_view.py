import math

import numpy as np
import pytest

from edge.localizer import Localizer
from edge.measurements import LandmarkReading, Landmarks, OdometryTwist
from fleet.geometry import Pose
from fleet.maps.reflector import Reflector
from fleet.maps.site_map import SiteMap
from fleet.states import State
from fleet.vehicle import VehicleSettings

PLACES = [(7, 1), (-6, 3), (1, 11.5), (2.5, -3), (-4, 9), (8, 8.3)]
SITE = SiteMap({}, tuple(Reflector(id=str(k), x=x, y=y) for k, (x, y) in enumerate(PLACES)))
SENSOR = Pose(0.4, -0.1)
ORIGIN = Pose()


def drive(*, ids=True, bearings=True, start=ORIGIN, scale=1.0, shove=None, spoil=lambda time, seen: seen):
    """A minute in a circle. Returns the errors, the estimates and the counters."""
    rng, truth, errors, estimates = np.random.default_rng(0), ORIGIN, [], []
    localizer = Localizer(SITE, VehicleSettings(), start=start, rng=rng)
    for step in range(300):
        time, seen = 0.2 * step, []
        localizer.process(OdometryTwist(time, time, rng.normal(0.8, 0.02), wz=rng.normal(0.2, 0.01)))
        truth = truth.compose(shove) if shove and step == 150 else truth
        for k, place in enumerate(PLACES):
            x, y, _ = truth.compose(SENSOR).between(Pose(*place))
            bearing = math.atan2(y, x) + rng.normal(0, 0.005) if bearings else math.nan
            seen.append(
                LandmarkReading(str(k) * ids, scale * math.hypot(x, y) + rng.normal(0, 0.03), bearing)
            )
        estimates.append(localizer.process(Landmarks(time, time, tuple(spoil(time, seen)), SENSOR)))
        errors.append(truth.distance(Pose(estimates[-1].x, estimates[-1].y)))
        truth = truth.compose(Pose(4 * math.sin(0.04), 4 * (1 - math.cos(0.04)), 0.04))
    return np.array(errors), estimates, localizer.counters


KINDS = pytest.mark.parametrize(
    "kind", [{}, {"ids": False}, {"bearings": False}], ids=["ids", "no ids", "ranges alone"]
)


@KINDS
def test_tracks_with_ranges_that_read_long(kind):
    errors, estimates, _ = drive(scale=1.04, **kind)
    assert errors[50:].max() < 0.08
    assert {it.state for it in estimates[50:]} == {State.LOCALIZED}


@KINDS
def test_starts_without_a_pose(kind):
    errors, estimates, _ = drive(start=None, **kind)
    assert (estimates[-1].state, estimates[-1].epoch) == (State.LOCALIZED, 1)
    assert errors[[it.state is State.LOCALIZED for it in estimates]].max() < 0.15


@KINDS
def test_finds_itself_after_being_moved_while_blind(kind):
    errors, estimates, _ = drive(
        shove=Pose(2.0, -1.5, 0.8), spoil=lambda time, seen: [] if 25 < time < 35 else seen, **kind
    )
    assert errors[-50:].max() < 0.1
    assert estimates[-1].state is State.LOCALIZED
    assert errors[[it.state is State.LOCALIZED for it in estimates]].max() < 0.3


def test_a_landmark_that_is_always_misread_is_dropped():
    errors, estimates, counters = drive(spoil=lambda time, seen: [seen[0]._replace(id="1"), *seen[2:]])
    assert errors[25:].max() < 0.08
    assert counters["landmark_outlier"] > 290
    assert estimates[-1].epoch == 0


def test_senseless_readings_are_counted_and_ignored():
    junk = [("0", math.nan), ("0", -1.0), ("", math.inf), ("1", 3.0, math.inf), ("new", 2.0, 0.0)]
    errors, _, counters = drive(spoil=lambda time, seen: seen + [LandmarkReading(*it) for it in junk])
    assert errors[25:].max() < 0.08
    assert (counters["invalid_landmark"], counters["unknown_landmark"]) == (1200, 300)


def test_ranges_to_two_landmarks_give_no_start():
    _, estimates, _ = drive(start=None, bearings=False, spoil=lambda time, seen: seen[:2])
    assert {it.state for it in estimates} == {State.STARTING}
