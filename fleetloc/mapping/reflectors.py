"""Finds the reflectors of a site in scans at known poses."""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from edge import measurements as pt
from edge.reflectors import detection as dt
from edge.reflectors.fit import MEAN_DEPTH
from edge.reflectors.scanner import WIDEST_M, Scanner
from fleet.arrays import Floats
from fleet.geometry import Pose, Region
from fleet.maps.cells import cell_index, cell_keys
from fleet.maps.reflector import Reflector
from fleet.vehicle.vehicle import Reflectors
from fleetloc.mapping.posed_scan import PosedScan

# A sighting is a row with the columns of a detected spot, then its scan's number and the spacing of its
# beams.
SCAN, BEAM_GAP = dt.COLUMNS, dt.COLUMNS + 1

PATIENCE_SCANS = 200  # If none of this many first scans has intensities, the rest is not read.
APART_M, APART_RAD = 0.04, 0.03  # A scan closer than this to the last repeats its errors.
FURTHEST_M = 30.0  # Further out, most beams pass a reflector by.
GATHER_M = 0.15  # This radius holds the sightings of one reflector, and not those of its neighbour.
MIN_SIGHTINGS = 8  # Fewer may be of something that passed.
MIN_SPREAD_RAD = math.radians(15)  # A glint shows from one direction only.
# These are the error of a scan's pose, and the error of a radius that is taken from measured widths.
POSE_SIGMA_M, WIDTH_SIGMA_M = 0.003, 0.005
MAX_MISS_M = 0.04  # Half of the sightings of a fixed reflector lie closer to it than this.
WIDTH_SLACK = 1.2  # Bright returns spill past a reflector's edges, so it may measure this much too wide.
CHECKED_M = 10.0  # Within this, a beam that meets a reflector comes back bright.
CHECK_EVERY = 2  # Candidates are checked in one of this many scans.
MIN_SEEN_SHARE = 0.7  # A reflector must show in this share of the scans that have a clear line to it.
# A beam that passes within this share of the radius from the centre, or within this distance, cannot miss.
AIMED_SHARE, MIN_AIMED_M = 0.7, 0.02
HIDDEN_M = 0.05  # A beam that ends this far in front of a reflector has met something else.
MIN_FRONTAL = 0.5  # The cosine of 60 degrees. Tape is dull from behind and at a grazing angle.

Scans = Callable[[], Iterable[PosedScan]]


class _Candidate(NamedTuple):
    """A candidate is a possible reflector, fitted to a cluster of bright spots."""

    centre: Floats
    radius_m: float
    towards: Floats  # The mean direction of the beams that showed it.
    scans: frozenset[int]


def find_reflectors(scans: Scans, settings: Reflectors) -> tuple[Reflector, ...]:
    """Returns the reflectors in the frame of the poses, in the order first seen. Reads the scans twice."""
    if not settings.enabled:
        return ()
    clusters = _clusters(_sightings(scans, settings))
    candidates = [each for cluster in clusters if (each := _candidate(cluster, settings.diameter_m))]
    lasting = sorted(_lasting(candidates, scans), key=lambda each: min(each.scans)) if candidates else []
    return tuple(
        Reflector(id=f"F{number}", x=each.centre[0], y=each.centre[1], diameter=round(2 * each.radius_m, 4))
        for number, each in enumerate(lasting, start=1)
    )


def _spaced_scans(scans: Scans) -> Iterator[tuple[int, PosedScan]]:
    """Yields the scans that have intensities, skipping those from nearly the same pose as the last."""
    last: dict[str, Pose] = {}
    for number, posed in enumerate(scans()):
        if posed.scan.intensities is None:
            if not last and number > PATIENCE_SCANS:
                return
            continue
        before = last.get(posed.scan.sensor)
        if not before or not Region(before, APART_M, APART_RAD).holds(posed.pose):
            last[posed.scan.sensor] = posed.pose
            yield number, posed


def _sightings(scans: Scans, settings: Reflectors) -> Floats:
    scanners: dict[str, Scanner] = {}
    rows = [np.zeros((0, BEAM_GAP + 1))]
    for number, posed in _spaced_scans(scans):
        name = posed.scan.sensor
        if name not in scanners:
            scanners[name] = Scanner(name, settings)
        found = scanners[name].detect(posed.scan, posed.beams(), 0.0)
        spots = found.spots[found.spots[:, dt.RANGE] < FURTHEST_M]
        gaps_m = abs(found.optics[1]) * spots[:, dt.RANGE]
        rows.append(np.column_stack([spots, np.full(len(spots), number), gaps_m]))
    return np.concatenate(rows)


def _along_beams(sightings: Floats, depth_m: Floats | float = 0.0) -> Floats:
    reach_m = sightings[:, dt.RANGE] + depth_m
    return np.asarray(sightings[:, dt.OX : dt.OY + 1] + reach_m[:, None] * sightings[:, dt.UX : dt.UY + 1])


def _clusters(sightings: Floats) -> Iterator[Floats]:
    """Yields clusters of sightings, densest first, so that the trail of a passing vest joins no two
    reflectors.
    """
    if not len(sightings):
        return
    radii_m = np.minimum(sightings[:, dt.WIDTH], WIDEST_M / 2) / 2 * sightings[:, dt.ROUND]
    centres = _along_beams(sightings, MEAN_DEPTH * radii_m)
    _, seeds, counts = np.unique(cell_keys(*cell_index(centres).T), return_index=True, return_counts=True)
    tree, taken = KDTree(centres), np.zeros(len(centres), np.bool_)
    for seed in seeds[np.argsort(-counts, kind="stable")][: (counts >= MIN_SIGHTINGS / 4).sum()]:
        if taken[seed]:
            continue
        middle = np.median(centres[tree.query_ball_point(centres[seed], GATHER_M)], axis=0)
        members = np.array(tree.query_ball_point(middle, GATHER_M), np.int64)
        members = members[~taken[members]]
        if len(members) >= MIN_SIGHTINGS:
            taken[tree.query_ball_point(middle, 1.5 * GATHER_M)] = True  # Strays make no second reflector.
            yield sightings[members]


def _candidate(cluster: Floats, diameter_m: float | None) -> _Candidate | None:
    """Fits a reflector to a cluster, if it is narrow, stands still and was seen whole from several
    directions.
    """
    whole = cluster[cluster[:, dt.CUT] == 0]
    if len(whole) < MIN_SIGHTINGS:
        return None
    beams = whole[:, dt.UX] + 1j * whole[:, dt.UY]
    towards = np.exp(1j * np.angle(beams.sum()))
    spread_rad = np.ptp(np.quantile(np.angle(beams / towards), [0.02, 0.98]))
    weights = (whole[:, BEAM_GAP] + 0.01) ** -2
    width_m, gap_m = np.average(whole[:, [dt.WIDTH, BEAM_GAP]], axis=0, weights=weights)
    if spread_rad < MIN_SPREAD_RAD or width_m - gap_m > max(WIDEST_M, WIDTH_SLACK * (diameter_m or 0.0)):
        return None
    if diameter_m is not None:
        centre, radius_m, miss_m = _fit(whole, diameter_m / 2, 1e-6)
    elif np.average(whole[:, dt.ROUND], weights=weights) < 0.5:  # Mostly seen as flat tape.
        centre, radius_m, miss_m = _fit(whole, 0.0, 1e-6)
    else:
        centre, radius_m, miss_m = _fit(whole, width_m / 2, math.hypot(WIDTH_SIGMA_M, gap_m / 4))
    if miss_m > MAX_MISS_M + gap_m / 4 or radius_m > max(WIDEST_M, diameter_m or 0.0) * WIDTH_SLACK / 2:
        return None
    seen_in = frozenset(cluster[:, SCAN].astype(int).tolist())
    return _Candidate(centre, max(radius_m, 0.0), np.array([towards.real, towards.imag]), seen_in)


def _fit(sightings: Floats, radius_m: float, radius_sigma_m: float) -> tuple[Floats, float, float]:
    """Fits a cylinder, and returns its centre, its radius and the median residual.

    The bearings cross at the centre, and the ranges fall short of it by the radius.
    """
    surface, count = _along_beams(sightings), len(sightings)
    origin = surface.mean(axis=0)
    ux, uy = sightings[:, dt.UX], sightings[:, dt.UY]
    rows = np.vstack(
        [np.column_stack([ux, uy, np.full(count, -MEAN_DEPTH)]), np.column_stack([-uy, ux, np.zeros(count)])]
    )
    measured = (rows[:, :2] * np.tile(surface - origin, (2, 1))).sum(axis=1)
    variances = np.concatenate([sightings[:, dt.ALONG], sightings[:, dt.ACROSS]]) + POSE_SIGMA_M**2
    prior, misses = np.array([0.0, 0.0, radius_sigma_m**-2]), np.zeros(2 * count)
    for _ in range(5):
        weighted = rows.T / (variances + misses**2 / 9)  # Cauchy, from three sigmas on.
        state = np.linalg.solve(weighted @ rows + np.diag(prior), weighted @ measured + prior * radius_m)
        misses = rows @ state - measured
    return origin + state[:2], float(state[2]), float(np.median(np.hypot(misses[:count], misses[count:])))


def _lasting(candidates: list[_Candidate], scans: Scans) -> list[_Candidate]:
    """Keeps the candidates that showed whenever their place was in clear view.

    A safety vest moves away, and a glint is dull from other directions.
    """
    tree = KDTree([each.centre for each in candidates])
    seen, missed = np.zeros(len(candidates)), np.zeros(len(candidates))
    for turn, (number, posed) in enumerate(_spaced_scans(scans)):
        near = tree.query_ball_point(posed.pose[:2], CHECKED_M) if turn % CHECK_EVERY == 0 else []
        beams = posed.beams() if near else None
        for k in near:
            if number in candidates[k].scans:
                seen[k] += 1
            elif beams is not None:
                missed[k] += _should_show(candidates[k], beams)
    kept = seen >= MIN_SEEN_SHARE * (seen + missed)
    return [each for each, keep in zip(candidates, kept, strict=True) if keep]


def _should_show(candidate: _Candidate, beams: Floats) -> bool:
    origins = beams[:, pt.OX : pt.OY + 1]
    ux, uy = (beams[:, : pt.PY + 1] - origins).T / beams[:, pt.RANGE]
    dx, dy = (candidate.centre - origins).T
    along_m = ux * dx + uy * dy
    aimed = (along_m > 0) & (np.abs(ux * dy - uy * dx) < max(AIMED_SHARE * candidate.radius_m, MIN_AIMED_M))
    if not aimed.any():
        return False
    past_m = (beams[aimed, pt.RANGE] - along_m[aimed]).min()
    from_the_front = candidate.towards @ [ux[aimed][0], uy[aimed][0]] > MIN_FRONTAL
    return bool(past_m > dt.JUMP_M or (from_the_front and past_m > -candidate.radius_m - HIDDEN_M))
