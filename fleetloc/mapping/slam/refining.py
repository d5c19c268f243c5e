"""Thins the walls once the loops are closed (Millqvist and Vinkas, 3.4.5)."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from edge.matching.matcher import Fit, match
from edge.scan.sweep import Sigmas
from fleet.geometry import Pose
from fleetloc.mapping.slam.closing import REACH_M, SPAN, is_sound, members
from fleetloc.mapping.slam.edges import edge_information
from fleetloc.mapping.slam.graph import Graph
from fleetloc.mapping.slam.keyframe import Keyframe, Submap

LINKS = 4  # Each keyframe is matched to at most this many submaps.
NEIGHBOURS = 150  # Those submaps are chosen among this many of its nearest keyframes.
RELINKING, POLISHING = Sigmas(0.08, 0.015), Sigmas(0.02, 0.005)
MAX_SHIFT_M = 0.4


def relink(keyframes: Sequence[Keyframe], graph: Graph, fit: Fit) -> None:
    """Measure every loop again, on submaps drawn at the graph's poses."""
    poses, count = graph.poses, len(graph.poses)
    places = np.array(poses)[:, :2]
    near = KDTree(places).query(places, NEIGHBOURS, distance_upper_bound=1.5 * REACH_M)[1]
    wanted: dict[int, list[tuple[int, int]]] = {}
    for new, others in enumerate(near):
        others = others[(others < count) & (np.abs(others // SPAN * SPAN + SPAN // 2 - new) > SPAN + 1)]
        for at in np.sort(np.unique(others // SPAN, return_index=True)[1])[:LINKS]:
            wanted.setdefault(int(others[at]) // SPAN, []).append((int(others[at]), new))
    graph.drop_loops()
    for stretch, pairs in wanted.items():
        part = members(stretch, count)
        field = Submap(keyframes[part], poses[part]).field
        for old, new in pairs:
            found = match(field, keyframes[new].beams, poses[new], RELINKING, fit)
            if is_sound(found) and found.pose.distance(poses[new]) < MAX_SHIFT_M:
                information = edge_information(found, fit, poses[old].yaw)
                graph.link(old, new, poses[old].between(found.pose), information, loop=True)


def polish(keyframes: Sequence[Keyframe], poses: Sequence[Pose], fit: Fit) -> list[Pose]:
    """Match each keyframe to the map of all."""
    field = Submap(keyframes, poses).field
    matches = (
        match(field, each.beams, pose, POLISHING, fit) for each, pose in zip(keyframes, poses, strict=True)
    )
    return [found.pose if is_sound(found) else pose for found, pose in zip(matches, poses, strict=True)]
