import math

import numpy as np
import pytest

from edge.agent.reporter import Reporter
from edge.estimate import Estimate
from edge.measurements import OdometryPose, Scan, ScanGeometry
from fleet.geometry import Pose
from fleet.states import State
from fleet.wire.maps import MapOffer

T0 = 1_700_000_000.0


def estimate(time, x=0.0, variance=1e-4):
    return Estimate(
        time, x, 0, 0, (variance, 0, 0, variance, 0, 1e-4), (0, 0, 0), State.LOCALIZED, 1, 0, "", 0.05
    )


def streamed(estimates, rate_hz=10):
    sent = []
    reporter = Reporter(rate_hz, sent.append)
    for each in estimates:
        reporter.pick(each)
        reporter.advance(each.time)
    reporter.flush()
    return [row for batch in sent for row in batch.poses]


@pytest.mark.parametrize(
    ("source_hz", "rate_hz", "count"), [(50, 10, 100), (10, 10, 100), (4, 10, 40), (50, 2, 20)]
)
def test_a_steady_source_is_thinned_to_the_rate(source_hz, rate_hz, count):
    assert len(streamed((estimate(T0 + n / source_hz) for n in range(10 * source_hz)), rate_hz)) == count


def test_stamps_rise_although_measurements_repeat_and_come_late():
    times = T0 + np.repeat(np.arange(0, 10, 0.02) + np.random.default_rng(0).uniform(-0.2, 0, 500), 2)
    steps = np.diff([row.t for row in streamed(map(estimate, times.tolist()))])
    assert len(steps) > 60
    assert steps.min() > 0.09999


def test_an_impossible_pose_or_time_costs_only_itself():
    bad = [estimate(T0 + 0.1, x=math.nan), estimate(math.nan), estimate(math.inf)]
    rows = streamed([estimate(T0), *bad, estimate(T0 + 0.2, variance=math.inf)])
    assert [row.t for row in rows] == [T0, T0 + 0.2]


def test_a_batch_never_spans_two_map_versions():
    sent = []
    reporter = Reporter(10, sent.append)
    for version in (1, 2):
        reporter.use_map(MapOffer(name="hall", version=version, manifest="0" * 64))
        reporter.pick(estimate(T0 + version / 10))
    reporter.flush()
    assert [(batch.map_version, len(batch.poses)) for batch in sent] == [(1, 1), (2, 1)]


def test_health_tells_empty_scans_from_silence():
    sent = []
    reporter = Reporter(10, sent.append)
    reporter.start_clock(T0)
    geometry = ScanGeometry.upright(Pose(), np.zeros(2), 0.0, 30.0)
    for time, range_m in [(1.0, 4.0), (2.0, math.nan)]:
        reporter.observe(Scan(time, time, "front", geometry, np.full(2, range_m)))
        reporter.advance(time)
    assert reporter.advance(9.0)
    reporter.report_health(None, 0)
    assert not reporter.advance(9.5)
    (health,) = sent
    (laser,) = health.sensors
    assert (health.started, health.t) == (T0 + 1, T0 + 9)
    assert (laser.name, laser.last_nonempty, laser.last) == ("front", T0 + 1, T0 + 2)


@pytest.mark.parametrize(
    ("odometry_gap_s", "laser_gap_s", "reported"), [(3, 3, False), (0, 3, True), (6, 6, True), (1, 3, True)]
)
def test_only_a_short_gap_in_all_sensors_is_not_a_silent_scanner(odometry_gap_s, laser_gap_s, reported):
    sent = []
    reporter = Reporter(10, sent.append)
    geometry = ScanGeometry.upright(Pose(), np.zeros(2), 0.0, 30.0)
    for time in (np.arange(100) / 10).tolist():
        heard = [] if 1 < time < 1 + odometry_gap_s else [OdometryPose(time, time, Pose())]
        heard += [] if 1 < time < 1 + laser_gap_s else [Scan(time, time, "front", geometry, np.ones(2))]
        for measurement in heard:
            reporter.observe(measurement)
            if reporter.advance(time):
                reporter.report_health(None, 0)
    ages_s = [health.t - each.last for health in sent for each in health.sensors if each.kind == "laser"]
    assert (max(ages_s) > 1) == reported


def test_each_pose_goes_with_its_bound_rounded_up_also_beside_an_impossible_pose():
    sent = []
    reporter = Reporter(10, sent.append)
    for number, (x, bound) in enumerate([(0, 0.031201), (float("nan"), 0.2), (0, 1e99)]):
        reporter.pick(estimate(T0 + number, x)._replace(bound=bound))
    reporter.flush()
    assert [(row.t - T0, bound) for batch in sent for row, bound in batch.with_bounds()] == [
        (0, 0.03121),
        (2, 1e30),
    ]
