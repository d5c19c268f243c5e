"""Says in words what a report shows and what it does not, for the page, the terminal and JSON."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import asdict

from edge.estimate import PLACE_M, PLACE_RAD
from fleetloc.commissioning.acceptance import units
from fleetloc.commissioning.acceptance.checks import Result
from fleetloc.commissioning.acceptance.drive import RUN_IN_M
from fleetloc.commissioning.acceptance.limits import MIN_VISITS
from fleetloc.commissioning.acceptance.reference import likely_cause
from fleetloc.commissioning.acceptance.report import VISITED_M, Report
from fleetloc.commissioning.acceptance.stops import STAND_S

RESULTS = {
    Result.PASS: "Pass",
    Result.FAIL: "Fail",
    Result.UNPROVEN: "Not proven",
    Result.NOT_MEASURED: "Not measured",
}


def headline(report: Report) -> str:
    """Returns the verdict. A pass says in the same breath if it does not cover accuracy."""
    if report.verdict is not Result.PASS:
        return "Failed" if report.verdict is Result.FAIL else "Not passed: too little evidence"
    if report.is_measured("error"):
        return "Passed"
    if report.is_measured("stop_error"):
        return "Passed, with accuracy measured only at the surveyed stops"
    return "Passed, but accuracy was not measured"


def tally(report: Report) -> str:
    results = Counter(each.result for each in report.checks.values())
    words = {Result.FAIL: "failed", Result.PASS: "passed"}
    parts = (f"{results[each]} {words.get(each, RESULTS[each].lower())}" for each in Result if results[each])
    return f"Of {results.total()} checks: {', '.join(parts)}."


def advice(report: Report) -> Iterator[str]:
    """Yields what to do about the checks that were missed, where no single place is to blame."""
    drive, comparison = report.drive, report.comparison
    missed = {name for name, each in report.checks.items() if each.result is Result.FAIL}
    unproven = {name for name, each in report.checks.items() if each.result is Result.UNPROVEN}
    if drive.start_up_s is None:
        reason = Counter(filter(None, drive.reasons)).most_common(1)
        yield (
            f"The vehicle never had a drivable pose{f': {reason[0][0]}' if reason else ''}. Check that this "
            "is the map of the place, give --start, and check the recording with fleetloc inspect."
        )
        return
    if "start_up" in missed:
        yield "The vehicle took long to find itself. Give --start, or put reflectors where it is switched on."
    if unproven & {"route", "bound"}:
        yield "Too little was driven on a drivable pose to judge. Record the routes that vehicles will take."
    if "match" in missed:
        yield "Most of what the scanners saw is not on the map. Check that this is the map of the place."
    if "spread" in missed and any(each.judged and each.spread_of == "estimate" for each in report.stops):
        yield (
            "A spread of the estimate includes how differently the vehicle really stopped. Give --reference "
            "to take that out, or --stops to name the places that matter."
        )
    if comparison and comparison.is_copy:
        yield "The reference is the localizer's own track. Give one that another instrument measured."
    elif comparison and "coverage" in unproven:
        yield "The reference leaves out too much of the drive. It needs a pose at least every two seconds."
    elif report.reference is not None and not comparison:
        stamps = report.reference[:, 0]
        yield (
            f"No stamp of the reference ({stamps.min():.1f} to {stamps.max():.1f}) falls on a drivable pose "
            f"({drive.stamp.min():.1f} to {drive.stamp.max():.1f}). Give this drive's, on its clock."
        )
    if comparison and missed & {"error", "over_bound"} and (cause := likely_cause(comparison)):
        yield cause
    if missed and any(each.kind != "weakest" for each in report.weak_spots):
        yield "The report's weak spots say where the trouble was, and what would help there."
    if "stops_visited" in unproven:
        yield (
            f"A surveyed stop has no visit: the pose never stood for {units.duration(STAND_S)} within "
            f"{PLACE_M:g} m and {PLACE_RAD:g} rad of it. Either it was left out, or the pose or "
            "the survey is further off than that."
        )


def not_measured(report: Report) -> Iterator[str]:
    """Yields what a reader might take the report to prove, though it does not."""
    if report.is_measured("error"):
        yield (
            "The reference was taken as true, with no frame or clock fitted to it, so its own error counts "
            "against the vehicle. It proves accuracy only if the localizer did not use it."
        )
    else:
        where = "between the surveyed stops" if report.is_measured("stop_error") else "anywhere"
        yield (
            f"Accuracy was not measured {where}, as there is no usable reference. Availability and the bound "
            "are the localizer's own statements, and a wrong mount or a distorted map need not show in them."
        )
    if report.is_measured("stop_error"):
        yield (
            "The error at a surveyed stop holds only if the vehicle was placed on the mark by other means, "
            "such as a mechanical stop. One that steers there by its own pose always reports being on it."
        )
    if any(each.spread_of == "estimate" for each in report.stops):
        yield (
            "A spread of the estimate is no proof of accuracy, nor of where the vehicle really stood: an "
            "error that is the same at each visit does not show, nor one that the vehicle steered out."
        )
    if not report.is_measured("spread"):
        kind = "surveyed stop" if "stops_visited" in report.checks else "place"
        yield f"Repeatability was not judged: the vehicle stood at no {kind} {MIN_VISITS} times."
    yield (
        f"The width of the bound was not judged on the first {RUN_IN_M:g} m, the run-in: a replay begins "
        "without what a vehicle in service has learned about its scanners."
    )
    floor = "."
    if report.floor_share is not None:
        floor = f", which came within {VISITED_M:g} m of {report.floor_share:.0%} of the map's open floor."
    yield (
        f"This is a replay of one vehicle's drive{floor} It says nothing of other places, vehicles, loads or "
        "days, nor of the timing on board. It is no assessment of safety."
    )


def summary(report: Report) -> Iterator[str]:
    """Yields the lines for a terminal, which may show only ASCII."""
    for check in report.checks.values():
        value, limit = (each.replace("°", " deg").replace(units.NOTHING, "-") for each in check.texts())
        yield f"{RESULTS[check.result].lower():13}{check.title:43}{value:>10}  ({limit})"
    yield from advice(report)
    yield f"{headline(report)}. {tally(report)}"


def facts(report: Report) -> dict[str, object]:
    """Returns the report for JSON."""
    drive, comparison = report.drive, report.comparison
    return {
        "passed": report.verdict is Result.PASS,
        "verdict": report.verdict,
        "checks": {
            name: {"value": each.value, "limit": each.limit, "result": each.result}
            for name, each in report.checks.items()
        },
        "duration_s": float(drive.at_s[-1]),
        "driven_m": drive.lengths_m[0],
        "floor_share": report.floor_share,
        "states": report.seconds_by_state,
        "accuracy": asdict(comparison.accuracy) if comparison and not comparison.is_copy else None,
        "stops": [asdict(each) for each in report.stops],
        "weak_spots": [asdict(each) for each in report.weak_spots],
        "advice": list(advice(report)),
        "not_measured": list(not_measured(report)),
    }
