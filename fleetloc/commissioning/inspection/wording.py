"""Formats a report as text for a terminal."""

from collections.abc import Iterator

from fleetloc.commissioning.inspection.report import Report

_HEADINGS = ("sensor", "topic", "count", "Hz", "gaps", "mount (m, rad)")


def describe(report: Report) -> Iterator[str]:
    yield f"{report['format']}, {report['duration_s']:,.1f} s"
    yield ""
    rows = [_HEADINGS, *map(_row, report["sensors"])]
    layout = "  ".join(f"{{:{max(len(row[at]) for row in rows)}}}" for at in range(len(_HEADINGS)))
    yield from (layout.format(*row).rstrip() for row in rows)
    if report["unused_topics"]:
        yield f"Not used: {', '.join(report['unused_topics'])}"
    yield ""
    yield "To check:" if report["problems"] else "Nothing looks wrong."
    yield from (f"- {each}" for each in report["problems"])
    if report["counters"]:
        yield "Counted: " + ", ".join(f"{name} {count:,}" for name, count in report["counters"].items())


def describe_starter(report: Report) -> Iterator[str]:
    """Says which of the suggested settings the vehicle file has, and which are left to the user."""
    for is_sure, heading in ((True, "It sets"), (False, "Not sure, and so only a comment in it:")):
        found = [each for each in report["suggestions"] if each["sure"] == is_sure]
        if names := [f"{each['setting']} of {each['topic'] or each['kind']}" for each in found]:
            yield f"{heading} {', '.join(names)}"


def _row(sensor: Report) -> tuple[str, ...]:
    mount = " ".join(f"{axis}={value:g}" for axis, value in (sensor["mount"] or {}).items())
    return (
        sensor["kind"],
        sensor["topic"] or "-",
        f"{sensor['count']:,}",
        "-" if sensor["rate_hz"] is None else f"{sensor['rate_hz']:.1f}",
        f"{sensor['gaps']:,}",
        "not stated" if sensor["mount"] is None else mount or "origin",
    )
