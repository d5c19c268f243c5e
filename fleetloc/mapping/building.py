"""Builds a map with its reflectors from a recording, at known poses or at poses that SLAM finds."""

import dataclasses
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np
from scipy.spatial import KDTree

from edge import measurements as pt
from edge.measurements import Measurement
from fleet.arrays import Floats
from fleet.geometry import Pose
from fleet.maps.cells import CELL_M, means
from fleet.maps.reflector import Reflector
from fleet.maps.site_map import SiteMap
from fleet.vehicle import VehicleSettings
from fleetloc.mapping.drawing import draw_map
from fleetloc.mapping.posed_scan import PosedScan
from fleetloc.mapping.posing import Posing
from fleetloc.mapping.reflectors import Scans, find_reflectors
from fleetloc.mapping.slam.solve import Progress, solve
from fleetloc.mapping.surveying import SurveyCheck, check_survey, require_same_frame, survey_frame

JUDGED_RETURNS = 60  # This many returns of a scan are enough to tell the share of it that lies on the map.


@dataclasses.dataclass(frozen=True)
class BuiltMap:
    """A built map is the new map, with the figures that its quality report needs."""

    site_map: SiteMap
    poses: Floats  # Stamp, x, y and yaw of each scan that has a pose.
    scan_count: int
    fits: Floats  # Stamp, x and y of scans, and the share of each that lies on the map.
    found: int  # This is the number of reflectors found.
    check: SurveyCheck | None  # None without a survey.
    loops: int | None = None  # None at known poses.
    rejected: float | None = None  # This and the next are as in `Solution`.
    open_m: float = 0.0


def build_at_poses(
    posing: Posing, settings: VehicleSettings, survey: Sequence[Reflector], progress: Progress
) -> BuiltMap:
    found = find_reflectors(_with_progress(posing.scans, "Finding reflectors", progress), settings.reflectors)
    require_same_frame(found, survey)
    site_map, check = _draw(posing.scans, found, survey, progress)
    fits = _fits(site_map, _with_progress(posing.scans, "Checking the map", progress)())
    return BuiltMap(site_map, posing.poses, posing.scan_count, fits, len(found), check)


def build_by_slam(
    measurements: Iterable[Measurement],
    settings: VehicleSettings,
    survey: Sequence[Reflector],
    start: Pose | None,
    progress: Progress,
) -> BuiltMap:
    """Builds a map by SLAM. A survey fixes its frame.

    Without one, the first scan is at `start` or the origin.
    """
    solution = solve(measurements, settings, Pose(), progress)
    found = find_reflectors(
        _with_progress(solution.scans, "Finding reflectors", progress), settings.reflectors
    )
    frame = survey_frame(found, survey, start) if survey else start or Pose()
    poses = solution.poses.copy()
    poses[:, 1:3], poses[:, 3] = frame.transform(poses[:, 1:3]), poses[:, 3] + frame.yaw
    places = [frame.compose(Pose(each.x, each.y)) for each in found]
    moved = [each.model_copy(update={"x": at.x, "y": at.y}) for each, at in zip(found, places, strict=True)]
    site_map, check = _draw(dataclasses.replace(solution, poses=poses).scans, moved, survey, progress)
    fits = np.column_stack([poses[:, :3], solution.explained])
    solved = solution.loops, solution.rejected, solution.open_m
    return BuiltMap(site_map, poses, len(poses), fits, len(found), check, *solved)


def _draw(
    scans: Scans, found: Sequence[Reflector], survey: Sequence[Reflector], progress: Progress
) -> tuple[SiteMap, SurveyCheck | None]:
    check = check_survey(found, survey) if survey else None
    site_map = draw_map(_with_progress(scans, "Drawing the map", progress))
    return site_map.with_reflectors(check.reflectors if check else found), check


def _with_progress(scans: Scans, stage: str, progress: Progress) -> Callable[[], Iterator[PosedScan]]:
    def read() -> Iterator[PosedScan]:
        for number, posed in enumerate(scans()):
            progress(stage, number)
            yield posed

    return read


def _fits(site_map: SiteMap, scans: Iterable[PosedScan]) -> Floats:
    tree, rows = KDTree(means(site_map.cells())), []
    for posed in scans:
        beams = posed.beams()
        ends = beams[:: max(len(beams) // JUDGED_RETURNS, 1), : pt.PY + 1]
        on_map = np.isfinite(tree.query(ends, distance_upper_bound=CELL_M)[0])
        rows.append((posed.scan.stamp, posed.pose.x, posed.pose.y, on_map.sum() / max(len(ends), 1)))
    return np.array(rows)
