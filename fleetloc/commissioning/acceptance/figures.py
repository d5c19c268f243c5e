"""Draws the report's figures as SVG. They hold numbers and fixed words only, never a user's text."""

import io
from string import ascii_uppercase
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from fleet.arrays import Floats
from fleet.maps.cells import CELL_M, means
from fleetloc.commissioning.acceptance import units
from fleetloc.commissioning.acceptance.drive import SETTLING_S
from fleetloc.commissioning.acceptance.report import Report

# These stay apart for colour-blind eyes. On grey paper, the worse lines are the wider ones.
_BLUE, _SKY, _AMBER, _RED, _GREEN, _INK = "#0072b2", "#56b4e9", "#e69f00", "#c22f00", "#00795a", "#1c2430"
_LILAC = "#b9a3d6"
_WIDTH_IN = 7.1  # That of the text on A4.
_AROUND_M = 40.0  # A larger site is shown only this far around the drive.
_TRACK_STEPS = 600  # Across the plan. Finer steps would not show.
_TIME_STEPS = 700
_MAX_LABELS = 30
_STYLE: dict[Any, Any] = {
    "font.size": 8,
    "svg.hashsalt": "fleetloc",
    "axes.edgecolor": "#9aa3ad",
    "axes.linewidth": 0.6,
}


def floor_plan(report: Report) -> bytes:
    """Draws the track on the map, coloured by its bound, with the stops, weak spots and reflectors."""
    drive, walls = report.drive, means(report.site_map.cells())
    mapped = np.reshape([(each.x, each.y) for each in report.site_map.reflectors], (-1, 2))
    track, site = drive.pose[drive.drivable, :2], np.vstack([walls, mapped])
    if len(track):
        site = site[((site > track.min(axis=0) - _AROUND_M) & (site < track.max(axis=0) + _AROUND_M)).all(1)]
    shown = np.vstack([site, track]) if len(site) + len(track) else np.zeros((1, 2))
    low, high = shown.min(axis=0) - 1, shown.max(axis=0) + 1
    width_m, height_m = high - low
    with matplotlib.rc_context(_STYLE):
        height_in = float(np.clip((_WIDTH_IN - 0.6) * height_m / width_m, 2.0, 4.9))
        figure = Figure(figsize=(_WIDTH_IN, height_in + 1.0), layout="constrained")
        axes = figure.add_subplot(aspect="equal", xlabel="x (m)", ylabel="y (m)")
        axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
        axes.ticklabel_format(useOffset=False, style="plain")
        cell_pt = 72 * CELL_M * min((_WIDTH_IN - 0.6) / width_m, height_in / height_m)
        axes.plot(*walls.T, "s", color="#7b848f", ms=max(cell_pt, 0.5), mew=0, rasterized=True, zorder=1)
        _draw_track(axes, report, max(width_m, height_m) / _TRACK_STEPS)
        _mark(axes, mapped, "reflector", "D", _GREEN, _GREEN, 3.5)
        _draw_findings(axes, report)
        if axes.get_legend_handles_labels()[0]:
            figure.legend(loc="outside lower center", ncols=5, frameon=False, columnspacing=1.2)
        return _svg(figure)


def _draw_track(axes: Axes, report: Report, step_m: float) -> None:
    """Each short piece takes its worst pose. Without a drivable pose, the line only joins its two ends."""
    drive, limit_m = report.drive, report.limits.max_bound_m
    rows = np.flatnonzero(drive.driving)
    if not len(rows):
        return
    grades = np.where(drive.run_in[rows], 0, 1 + np.searchsorted([limit_m / 2, limit_m], drive.bound_m[rows]))
    is_break = np.append((np.diff(rows) > 1) | drive.jumps[rows[1:]], False)
    has_moved = np.diff(drive.pose[rows, :2] // step_m, axis=0).any(axis=1)
    firsts = np.flatnonzero(np.append(True, has_moved | is_break[:-1] | is_break[1:]))
    points = drive.pose[rows[np.append(firsts, -1)], :2]
    pieces = np.stack([points[:-1], points[1:]], axis=1)
    worst = np.maximum.reduceat(np.where(is_break, 4, grades), firsts)
    for grade, (label, colour, width) in enumerate(
        (
            ("run-in", _LILAC, 1.4),
            (f"bound to {units.length(limit_m / 2)}", _BLUE, 1.4),
            (f"bound to {units.length(limit_m)}", _SKY, 2.2),
            ("bound over the limit", _AMBER, 3.4),
            ("no drivable pose, or a jump", _RED, 4.4),
        )
    ):
        lines = list(pieces[worst == grade])
        # As pixels, a shift's worth of laps takes no more room than one.
        axes.add_collection(LineCollection(lines, color=colour, lw=width, capstyle="round", rasterized=True))
        axes.add_line(Line2D([], [], color=colour, linewidth=width, label=label))


def _draw_findings(axes: Axes, report: Report) -> None:
    proposed = np.reshape([place for each in report.weak_spots for place in each.reflectors], (-1, 2))
    _mark(axes, proposed, "proposed reflector", "*", "#ffd84d", _INK, 10)
    _mark(
        axes, np.reshape([(each.x, each.y) for each in report.stops], (-1, 2)), "stop", "s", "white", _INK, 5
    )
    spots = np.reshape([(each.x, each.y) for each in report.weak_spots], (-1, 2))
    _mark(axes, spots, "weak spot", "o", "none", _RED, 9)
    stops = [(str(number), each.x, each.y) for number, each in enumerate(report.stops[:_MAX_LABELS], 1)]
    _label(axes, stops, (16, -13), _INK)
    _label(
        axes,
        [(letter, x, y) for letter, (x, y) in zip(ascii_uppercase, spots, strict=False)],
        (-15, 12),
        _RED,
    )


def _mark(axes: Axes, points: Floats, label: str, shape: str, fill: str, edge: str, size: float) -> None:
    if len(points):
        axes.plot(*points.T, shape, mfc=fill, mec=edge, ms=size, mew=0.9, label=label, zorder=5)


def _label(
    axes: Axes, labels: list[tuple[str, float, float]], offset_pt: tuple[int, int], colour: str
) -> None:
    """Writes labels beside their places. Those that would overlap are joined into one."""
    near_m = max(np.ptp(axes.get_xlim()), np.ptp(axes.get_ylim())) / 25
    joined: dict[tuple[float, float], list[str]] = {}
    for text, x, y in labels:
        place = next((each for each in joined if np.hypot(each[0] - x, each[1] - y) < near_m), (x, y))
        joined.setdefault(place, []).append(text)
    box = {"boxstyle": "round,pad=0.18", "facecolor": "white", "edgecolor": colour, "linewidth": 0.6}
    leader = {"arrowstyle": "-", "color": colour, "linewidth": 0.6, "shrinkA": 0, "shrinkB": 3}
    for place, texts in joined.items():
        label = axes.annotate(
            " ".join(texts), place, offset_pt, textcoords="offset points", bbox=box, arrowprops=leader
        )
        label.set(color=colour, fontweight="bold", horizontalalignment="center", in_layout=False, zorder=4)


def timeline(report: Report) -> bytes:
    """Draws the worst bound and error of each moment, and shades the times without a drivable pose."""
    drive, comparison, limits = report.drive, report.comparison, report.limits
    end_s = max(float(drive.at_s[-1]), 1.0)
    firsts = np.unique(drive.at_s // (end_s / _TIME_STEPS), return_index=True)[1]
    edges = np.append(drive.at_s[firsts], end_s)
    curves = [("bound", drive.driving, drive.bound_m, limits.max_bound_m, _BLUE)]
    if comparison and not comparison.is_copy:
        curves.append(("error", comparison.covered, comparison.error_m, limits.max_error_m, _INK))
    with matplotlib.rc_context(_STYLE):
        figure = Figure(figsize=(_WIDTH_IN, 2.3), layout="constrained")
        axes = figure.add_subplot(xlabel="time (s)", yscale="log", xlim=(0, end_s))
        for name, known, values, limit_m, colour in curves:
            worst = np.fmax.reduceat(np.where(known, values.clip(1e-3), np.nan), firsts)
            axes.step(edges, np.append(worst, np.nan), where="post", color=colour, lw=0.9, label=name)
            axes.axhline(limit_m, color=colour, linewidth=0.8, linestyle="--", label=f"{name} limit")
        if drive.start_up_s is not None:
            run_in_s = drive.at_s[drive.run_in].max(initial=0)
            axes.axvspan(0, run_in_s, color=_LILAC, alpha=0.25, linewidth=0, label="run-in")
            axes.axvspan(0, drive.start_up_s + SETTLING_S, color="#dde1e6", linewidth=0, label="start-up")
        if (is_out := np.logical_or.reduceat(drive.judged & ~drive.drivable, firsts)).any():
            spans = list(zip(edges[:-1][is_out], np.diff(edges)[is_out], strict=True))
            shade = axes.broken_barh(spans, (0, 1), transform=axes.get_xaxis_transform())
            shade.set(color="#f3c4b5", linewidth=0.5, label="no drivable pose", zorder=0)
        low_m, high_m = axes.get_ylim()
        axes.set_ylim(min(low_m, 0.01), max(high_m, 2 * limits.max_bound_m))
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 3)))
        axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: units.length(value)))
        axes.yaxis.set_minor_formatter(NullFormatter())
        figure.legend(loc="outside lower center", ncols=7, frameon=False, columnspacing=1.2)
        return _svg(figure)


def _svg(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="svg", dpi=250, metadata={"Date": None, "Creator": None})
    return buffer.getvalue()
