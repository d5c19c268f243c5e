"""Questions about where the vehicles were. A track has rows t, x, y, yaw in the order of time."""

from collections.abc import Mapping

import numpy as np

from fleet.arrays import Bools, Floats, Ints

STANDING_M = 0.05  # A shorter step between two poses is noise.
TIME_SLACK_S = 1.0  # The times of poses and of observations are both known to about this.


def in_order(tracks: Mapping[str, Floats]) -> dict[str, Floats]:
    """Returns the tracks that are not empty, sorted by vehicle, and each sorted by time."""
    return {
        name: track[np.argsort(track[:, 0], kind="stable")]
        for name, track in sorted(tracks.items())
        if len(track)
    }


def place_at(track: Floats, times: Floats) -> Floats:
    """Returns x and y at each time. A vehicle stays where it last reported, since it may be parked there."""
    return track[np.maximum(np.searchsorted(track[:, 0], times, side="right") - 1, 0), 1:3]


def odometer_m(track: Floats, times: Floats) -> Floats:
    """Returns how far the vehicle had driven along its track at each time."""
    steps_m = np.hypot(*np.diff(track[:, 1:3], axis=0, prepend=track[:1, 1:3]).T)
    return np.asarray(np.interp(times, track[:, 0], np.cumsum(steps_m * (steps_m > STANDING_M))))


def within_reach(track: Floats, points: Floats, reach_m: float) -> Ints:
    """Returns the indices of the points in the track's bounding box plus a margin, as a cheap first test."""
    (west, south), (east, north) = track[:, 1:3].min(axis=0) - reach_m, track[:, 1:3].max(axis=0) + reach_m
    x, y = points.T
    return np.flatnonzero((x >= west) & (x <= east) & (y >= south) & (y <= north))


def on_body(track: Floats, points: Floats, times: Floats, radius_m: float) -> Bools:
    """Returns whether each point lay on this vehicle at that point's time."""
    covered = np.zeros(len(points), np.bool_)
    for slack_s in (-TIME_SLACK_S, TIME_SLACK_S):
        covered |= np.hypot(*(points - place_at(track, times + slack_s)).T) < radius_m
    return covered
