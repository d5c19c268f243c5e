"""A vehicle that drives a wide bend outdoors, with whatever sensors a test gives it."""

import math

import numpy as np

from edge.localizer import Localizer
from edge.measurements import OdometryTwist
from fleet.geometry import Pose
from fleet.vehicle import VehicleSettings

START = Pose(20.0, -10.0, 2.0)
SPEED, RATE = 1.0, 0.02


def truth(time):
    turn = RATE * time
    return START.compose(Pose(SPEED / RATE * math.sin(turn), SPEED / RATE * (1 - math.cos(turn)), turn))


def drive_yard(sense, seconds, start=START, odometry=lambda time: (1.01 * SPEED, RATE + 0.002), **settings):
    """`sense(time, rng)` gives the other measurements at each fifth of a second."""
    rng = np.random.default_rng(0)
    localizer = Localizer(None, VehicleSettings(**settings), start=start, rng=rng)
    estimates = []
    for time in (np.arange(5 * seconds) / 5).tolist():
        if odometry:
            speed, rate = odometry(time)
            localizer.process(OdometryTwist(time, time, speed, 0.0, rate))
        for measurement in sense(time, rng):
            localizer.process(measurement)
        estimates.append(localizer.latest())
    return estimates, localizer.counters


def error_m(estimate):
    return truth(estimate.time).distance(Pose(estimate.x, estimate.y))


def error_rad(estimate):
    return abs(math.remainder(estimate.yaw - truth(estimate.time).yaw, math.tau))
