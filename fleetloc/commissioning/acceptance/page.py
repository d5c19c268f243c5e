"""Writes a report as one HTML page that needs no other file and runs no script.

The page is built as a tree of elements, so that any text in it is escaped when it is written.
"""

import base64
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import datetime, timezone
from importlib.metadata import version
from importlib.resources import files
from string import ascii_uppercase
from xml.etree.ElementTree import Element, tostring

import numpy as np

from edge.estimate import PLACE_M
from fleetloc.commissioning.acceptance import figures, units, wording
from fleetloc.commissioning.acceptance.checks import Result
from fleetloc.commissioning.acceptance.drive import SETTLING_S
from fleetloc.commissioning.acceptance.limits import MIN_VISITS
from fleetloc.commissioning.acceptance.report import Report
from fleetloc.commissioning.acceptance.stops import STAND_S, Stop

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_DATES = (946_684_800, 4_102_444_800)  # Stamps outside the years 2000 to 2099 count from something else.

_BLANK_IN_A_QUANTITY = re.compile(r"(?<=\d) (?=(?:mm|m|s)\b)|(?<=\.\d\d,) (?=-?\d)")

_Content = Element | str


def page(report: Report, title: str, inputs: Mapping[str, str]) -> bytes:
    """Returns the HTML. `inputs` names what the report was made from, such as {"Map": "hall.flmap"}."""
    style = Element("style")
    style.text = files(__package__).joinpath("page.css").read_text(encoding="utf-8")
    head = _tag(
        "head",
        Element("meta", charset="utf-8"),
        Element("meta", {"http-equiv": "Content-Security-Policy", "content": _POLICY}),
        Element("meta", name="viewport", content="width=device-width, initial-scale=1"),
        _tag("title", f"Localization acceptance: {title}"),
        style,
    )
    verdict = _tag("strong", wording.headline(report)), _tag("span", wording.tally(report))
    body = _tag(
        "body",
        _tag("header", _tag("p", "Localization acceptance report"), _tag("h1", title), _overview(report)),
        _tag("div", *verdict, kind=f"verdict {report.verdict}"),
        _checks(report),
        *_listed("What to do", wording.advice(report)),
        *_listed("What this report does not show", wording.not_measured(report)),
        _plan(report),
        _over_time(report),
        _weak_spots(report),
        _stops(report),
        _record(report, inputs),
    )
    root = Element("html", lang="en")
    root.extend([head, body])
    return b"<!DOCTYPE html>\n" + tostring(root, encoding="unicode", method="html").encode()


def _overview(report: Report) -> Element:
    drive, first = report.drive, float(report.drive.stamp[0])
    text = f"{units.duration(drive.at_s[-1], -1)} and {drive.lengths_m[0]:,.0f} m of driving"
    if _DATES[0] <= first < _DATES[1]:
        text += f", recorded on {datetime.fromtimestamp(first, timezone.utc):%Y-%m-%d at %H:%M} UTC"
    return _tag("p", text)


def _checks(report: Report) -> Element:
    rows = [(each.title, *each.texts(), _badge(each.result)) for each in report.checks.values()]
    return _section("Checks", _table("checks", ("Check", "Measured", "Limit", "Result"), rows))


def _plan(report: Report) -> Element:
    bounds_m = report.drive.bound_m[report.drive.driving & ~report.drive.run_in]
    text = (
        "The bound is the radius within which the localizer states that the true position lies 99.9% of the "
        "time. Where the vehicle passed more than once, the worst pass is on top."
    )
    if len(bounds_m):
        median, largest = units.length(float(np.median(bounds_m))), units.length(bounds_m.max())
        text += f" After the run-in the median bound was {median}, and the largest {largest}."
    elif not report.drive.driving.any():
        text = "There is no track to draw, as the vehicle had no drivable pose."
    picture = _picture(figures.floor_plan(report), "The floor plan, with the track coloured by its bound")
    return _section("The bound over the floor plan", _prose(text), picture)


def _over_time(report: Report) -> Element:
    states = (f"{each.replace('_', ' ')} {units.duration(s)}" for each, s in report.seconds_by_state.items())
    parts = [
        _prose(f"A pose is drivable when localized or on odometry only. By state: {', '.join(states)}."),
        _picture(figures.timeline(report), "The bound and the error over time"),
    ]
    if not report.comparison or report.comparison.is_copy:
        return _section("Availability over time", *parts)
    found = report.comparison.accuracy
    columns = {
        "Poses compared": units.count(found.pairs),
        "Mean error": units.length(found.mean_m),
        "RMS error": units.length(found.rmse_m),
        "Largest error": units.length(found.max_m),
        "RMS heading error": units.angle(found.yaw_rmse_rad),
        "Largest heading error": units.angle(found.yaw_max_rad),
    }
    table = _table("accuracy", list(columns), [list(columns.values())])
    return _section("Availability and error over time", *parts, table)


def _weak_spots(report: Report) -> Element:
    if not report.weak_spots:
        text = "No place on this drive stands out." if report.drive.driving.any() else "None could be placed."
        return _section("Weak spots", _tag("p", text))
    rows = []
    for letter, spot in zip(ascii_uppercase, report.weak_spots, strict=False):
        when = f"At {units.duration(spot.at_s, -1)}"
        when += f"; {units.duration(spot.duration_s)} in all" if spot.duration_s >= 0.1 else ""
        when += f", on {spot.passes} passes" if spot.passes > 1 else ""
        advice = [_tag("p", spot.advice)]
        if spot.reflectors:
            best, *others = (f"({units.position(*each)})" for each in spot.reflectors)
            more = f", then at {', '.join(others)}" if others else ""
            advice.append(_prose(f"A reflector would help most at {best}{more}.", kind="proposal"))
        finding = _tag("div", _prose(spot.finding), _tag("p", when, kind="note"))
        rows.append((letter, units.position(spot.x, spot.y), finding, _tag("div", *advice)))
    parts = [_table("spots", ("", "x, y (m)", "Finding", "Advice"), rows)]
    if left_out := report.weak_spots_in_all - len(rows):
        parts.append(_tag("p", f"Shorter spots of the same kinds that are not listed: {left_out:,}."))
    if any(each.reflectors for each in report.weak_spots):
        note = (
            "Proposed reflectors lie on mapped surfaces in view from the spot. It takes two in view "
            "to narrow the bound, and a scanner that reports intensity. "
            "Space them unevenly, survey them, and drive again."
        )
        parts.append(_prose(note, kind="note"))
    return _section("Weak spots", *parts)


def _stops(report: Report) -> Element:
    if not report.stops:
        return _section("Stops", _tag("p", "The vehicle stood at no place more than once."))
    is_surveyed = any(each.surveyed for each in report.stops)
    rows = []
    for number, stop in enumerate(report.stops, 1):
        name = _tag("div", _tag("p", stop.name), _tag("p", units.position(stop.x, stop.y), kind="note"))
        spread = _pair(stop.spread_m, stop.heading_spread_rad, stop.spread_of and f"of the {stop.spread_of}")
        error = [_pair(stop.error_m, stop.heading_error_rad)] if is_surveyed else []
        target = _target(stop, report.limits.max_spread_m)
        rows.append((str(number), name, str(stop.visits), target, spread, *error, _stop_result(stop, report)))
    titles = (
        "",
        "Stop, at x, y (m)",
        "Visits",
        "Scatter",
        "Spread",
        *["Worst error"] * is_surveyed,
        "Result",
    )
    note = (
        f"A visit is a stand of {units.duration(STAND_S)} or more after coming from over {PLACE_M:g} m away. "
        "The spread is the furthest that a visit lies from the mean of all, and the circle is its limit of "
        f"{units.length(report.limits.max_spread_m)}. It is judged from {MIN_VISITS} visits on"
        f"{', at surveyed stops only' if is_surveyed else ''}. Where a reference saw every visit, it is the "
        "spread of the error, which leaves out how differently the vehicle really stopped."
    )
    return _section("Stops", _table("stops", titles, rows), _prose(note, kind="note"))


def _stop_result(stop: Stop, report: Report) -> Element:
    figures_and_limits = (
        (stop.spread_m if stop.judged else None, report.limits.max_spread_m),
        (stop.error_m, report.limits.max_error_m),
        (stop.heading_error_rad, report.limits.max_heading_error_rad),
    )
    kept = [value <= limit for value, limit in figures_and_limits if value is not None]
    if not stop.visits:
        return _badge(Result.UNPROVEN, "Not visited")
    if not kept:
        return _badge(Result.NOT_MEASURED, "Not judged")
    return _badge(Result.PASS if all(kept) else Result.FAIL)


def _pair(length_m: float | None, angle_rad: float | None, note: str | None = None) -> Element:
    text = units.length(length_m) + ("" if angle_rad is None else f", {units.angle(angle_rad)}")
    return _tag("div", _tag("p", text), _tag("p", note or "", kind="note"))


def _target(stop: Stop, limit_m: float) -> _Content:
    """Draws the visits around their mean, with north up, inside the circle of the limit."""
    if stop.spread_m is None:
        return ""
    scale = 20 / max(limit_m, stop.spread_m)
    target = Element("svg", {"viewBox": "-24 -24 48 48", "role": "img", "aria-label": "The visits' scatter"})
    target.append(Element("circle", {"class": "limit", "r": f"{limit_m * scale:.1f}"}))
    for x, y in stop.offsets_m:
        target.append(Element("circle", cx=f"{x * scale:.1f}", cy=f"{-y * scale:.1f}", r="2"))
    return target


def _record(report: Report, inputs: Mapping[str, str]) -> Element:
    made = f"fleetloc {version('fleetloc')}, on {datetime.now(timezone.utc):%Y-%m-%d at %H:%M} UTC"
    rows = {**inputs, "Map hash": report.site_map.manifest().hash, "Made by": made}
    method = (
        "The recording was replayed through the vehicle's localizer. The drive is judged from "
        f"{units.duration(SETTLING_S)} after its first drivable pose. Each share of the drive is taken by "
        "time and by distance, and the worse of the two counts."
    )
    lines = (_tag("p", f"{each}: name, date and signature") for each in ("Supplier", "Customer"))
    entries = (each for name, text in rows.items() for each in (_tag("dt", name), _tag("dd", text)))
    return _section("Record", _tag("dl", *entries), _tag("p", method), _tag("div", *lines, kind="signatures"))


def _listed(title: str, items: Iterable[str]) -> Iterator[Element]:
    if entries := [_tag("li", each) for each in items]:
        yield _section(title, _tag("ul", *entries))


def _section(title: str, *parts: Element) -> Element:
    return _tag("section", _tag("h2", title), *parts)


def _table(kind: str, titles: Sequence[str], rows: Iterable[Sequence[_Content]]) -> Element:
    head = _tag("thead", _tag("tr", *(_tag("th", each) for each in titles)))
    body = _tag("tbody", *(_tag("tr", *(_tag("td", each) for each in row)) for row in rows))
    return _tag("table", head, body, kind=kind)


def _badge(result: Result, text: str = "") -> Element:
    return _tag("span", text or wording.RESULTS[result], kind=f"badge {result}")


def _picture(svg: bytes, description: str) -> Element:
    return Element("img", src=f"data:image/svg+xml;base64,{base64.b64encode(svg).decode()}", alt=description)


def _prose(text: str, kind: str = "") -> Element:
    """Makes a paragraph in which no line ends between a number and its unit, or between an x and its y."""
    paragraph = _tag("p", text, kind=kind)
    paragraph.text = _BLANK_IN_A_QUANTITY.sub("\N{NO-BREAK SPACE}", paragraph.text or "")
    return paragraph


def _tag(name: str, *content: _Content, kind: str = "") -> Element:
    """Makes an element of text or of other elements. Characters that cannot be printed become blanks."""
    element = Element(name, {"class": kind} if kind else {})
    text = "".join(each for each in content if isinstance(each, str))
    element.text = "".join(each if each.isprintable() else " " for each in text)
    element.extend([each for each in content if not isinstance(each, str)])
    return element
