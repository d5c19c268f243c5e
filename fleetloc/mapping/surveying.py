"""Aligns the reflectors that a drive found with a survey, without using ids, and compares the two."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from fleet.arrays import Floats, Ints
from fleet.errors import InputError
from fleet.geometry import Pose, rigid_fit
from fleet.maps.reflector import Reflector

MIN_PAIRS = 3  # Two reflectors would fit any two that are as far apart, and either way round.
MIN_PAIRED_SHARE = 0.6  # This share of the smaller set must find a partner.
MATCH_M = 0.15  # This allows for a slightly bent map, and admits few chance neighbours.
SAME_M = 0.5  # A reflector this close to a surveyed place is that one, moved.
RUNNER_UP_SHARE = 0.9  # Another match with this share of the pairs may be the true one.
START_M, START_RAD = 1.5, 0.35  # How well somebody knows where the drive began.
# A guess starts from a base, which is a pair of reflectors. This many are tried, each at least this long.
BASES, BASE_M = 12, 3.0
# This many reflectors score the guesses of a base, and this many of the best guesses are refined.
SCORED_REFLECTORS, GUESSES = 24, 40
MAX_NEIGHBOUR_PAIRS = 10_000_000

Reflectors = Sequence[Reflector]


@dataclass(frozen=True)
class SurveyCheck:
    """A survey check says how the reflectors that were found differ from the surveyed ones."""

    # This is the found position minus the surveyed one, by the survey's id.
    residuals: dict[str, tuple[float, float]]
    missed: list[str]
    unsurveyed: list[Reflector]
    reflectors: tuple[Reflector, ...]  # For the map: the survey's, and then the others.


def check_survey(found: Reflectors, survey: Reflectors) -> SurveyCheck:
    """Pairs found and surveyed reflectors, which must be in the same frame."""
    pairs = _pairs(_places(found), KDTree(_places(survey)), SAME_M).tolist() if found and survey else []
    twins = {survey[theirs].id: found[ours] for ours, theirs in pairs}
    names, paired = {each.id for each in survey}, {ours for ours, _ in pairs}
    free_names = (name for n in range(1, len(found) + len(survey) + 1) if (name := f"F{n}") not in names)
    others = [
        each.model_copy(update={"id": next(free_names)}) for n, each in enumerate(found) if n not in paired
    ]
    surveyed = [
        each.model_copy(update={"diameter": twins[each.id].diameter})
        if each.diameter is None and each.id in twins
        else each
        for each in survey
    ]
    residuals = {s.id: (twins[s.id].x - s.x, twins[s.id].y - s.y) for s in survey if s.id in twins}
    return SurveyCheck(residuals, [s.id for s in survey if s.id not in twins], others, (*surveyed, *others))


def require_same_frame(found: Reflectors, survey: Reflectors) -> None:
    """Raises InputError if the survey seems to be in another frame, which would misplace every reflector."""
    paired, fewer = len(check_survey(found, survey).residuals), min(len(found), len(survey))
    if fewer >= MIN_PAIRS and paired < fewer / 2:
        raise InputError(
            f"only {paired} of the {len(found)} reflectors found lie at one of the survey's {len(survey)}; "
            "give a survey in the frame of --poses, or leave out --poses to let the survey fix the frame"
        )


def survey_frame(found: Reflectors, survey: Reflectors, roughly: Pose | None = None) -> Pose:
    """Returns the frame of `found` in the survey's frame. `roughly` chooses among matches that fit alike."""
    fewer = min(len(found), len(survey))
    if fewer < MIN_PAIRS:
        raise InputError(
            f"the recording shows {len(found) or 'no'} reflectors and the survey has {len(survey)}, but "
            f"fixing the frame takes {MIN_PAIRS} of both; drive past more, or leave out --reflectors"
        )
    ours, theirs = _places(found), _places(survey)
    tree, needed = KDTree(theirs), max(MIN_PAIRS, math.ceil(MIN_PAIRED_SHARE * fewer))
    swapped = (each.inverse() for each in _guesses(theirs, ours))
    guesses = [*filter(None, [roughly]), *(_guesses(ours, theirs) if len(ours) == fewer else swapped)]
    matches = sorted((_settle(each, ours, tree) for each in guesses), key=lambda each: -each[0])
    most = matches[0][0] if matches else 0
    if most < needed:
        raise InputError(
            f"the survey does not match: at best {most} of the {len(found)} reflectors found lie on its "
            f"{len(survey)}, and {needed} must; check that it is of this site, in metres, and that x and y "
            "are not swapped"
        )
    ways: list[Pose] = []
    for paired, frame in matches:
        close = paired >= max(MIN_PAIRS, min(RUNNER_UP_SHARE * most, most - 1))
        if close and all(np.abs(frame.transform(ours) - way.transform(ours)).max() > SAME_M for way in ways):
            ways.append(frame)
    if roughly:
        near = [way for way in ways if way.distance(roughly) < START_M]
        ways = [way for way in near if abs(roughly.between(way).yaw) < START_RAD] or ways
    if len(ways) > 1:
        raise InputError(
            f"the reflectors found match the survey in at least {len(ways)} ways, as their pattern repeats; "
            "give --start=X,Y,YAW in the survey's frame to within a metre, or drive past more of them"
        )
    return ways[0]


def _places(reflectors: Reflectors) -> Floats:
    return np.array([(each.x, each.y) for each in reflectors]).reshape(-1, 2)


def _pairs(places: Floats, tree: KDTree, within_m: float) -> Ints:
    """Pairs each place with its nearest point in the tree, as rows of two indices.

    A point is used only once.
    """
    distances, nearest = tree.query(places)
    order = np.argsort(distances)[: (distances < within_m).sum()]
    order = order[np.unique(nearest[order], return_index=True)[1]]
    return np.column_stack([order, nearest[order]])


def _guesses(few: Floats, many: Floats) -> Iterator[Pose]:
    """Lays two neighbours of `few` on any two of `many` that are as far apart, and keeps what fits best."""
    tree, ours, theirs = KDTree(many), few @ [1, 1j], many @ [1, 1j]
    for first in np.unique(np.linspace(0, len(few) - 1, BASES).astype(int)):
        around = np.argsort(np.abs(ours - ours[first]))[1:SCORED_REFLECTORS]
        arms = ours[around] - ours[first]
        base = arms[min(int((np.abs(arms) < BASE_M).sum()), len(arms) - 1)]
        if abs(base) < SAME_M:
            continue
        if tree.count_neighbors(tree, abs(base) + MATCH_M) > MAX_NEIGHBOUR_PAIRS:
            raise InputError("the survey is too dense to match; check that it is in metres, or give a part")
        pairs = tree.query_pairs(abs(base) + MATCH_M, output_type="ndarray")
        pairs = pairs[np.abs(theirs[pairs[:, 1]] - theirs[pairs[:, 0]]) > abs(base) - MATCH_M]
        starts, ends = theirs[np.vstack([pairs, pairs[:, ::-1]])].T
        turns = np.exp(1j * np.angle((ends - starts) / base))
        scores = np.zeros(len(starts))
        for arm in arms:
            laid = starts + turns * arm
            scores += tree.query(np.column_stack([laid.real, laid.imag]))[0] < SAME_M
        for k in np.argsort(-scores, kind="stable")[: min(GUESSES, int((scores >= MIN_PAIRS - 1).sum()))]:
            shift = starts[k] - turns[k] * ours[first]
            yield Pose(float(shift.real), float(shift.imag), float(np.angle(turns[k])))


def _settle(frame: Pose, ours: Floats, tree: KDTree) -> tuple[int, Pose]:
    """Refines a guess, and returns its number of pairs and its pose.

    A moved reflector does not pull on the fit.
    """
    for within_m in (SAME_M, SAME_M, SAME_M, MATCH_M, MATCH_M):
        pairs = _pairs(frame.transform(ours), tree, within_m)
        if len(pairs) < MIN_PAIRS:
            return len(pairs), frame
        source, target = ours[pairs[:, 0]], tree.data[pairs[:, 1]]
        misses = np.hypot(*(frame.transform(source) - target).T)
        weights = 1 / (1 + (misses / max(2 * np.median(misses), 0.005)) ** 4)
        frame = rigid_fit(source, target, weights)
    return len(_pairs(frame.transform(ours), tree, MATCH_M)), frame
