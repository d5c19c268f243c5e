"""Draws a track on its map."""

from array import array
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from edge.estimate import Estimate
from fleet.maps.cells import means
from fleet.maps.site_map import SiteMap
from fleet.states import State

STEP_M = 0.02  # Closer poses would share a pixel.
_COLOURS = {
    State.STARTING: "#999999",
    State.LOCALIZED: "#0072b2",
    State.ODOMETRY_ONLY: "#e69f00",
    State.AMBIGUOUS: "#cc79a7",
    State.LOST: "#d55e00",
}


class TrackPlot:
    """A track plot collects estimates during a replay, and draws them in one colour for each state."""

    def __init__(self, site_map: SiteMap | None) -> None:
        self._map = site_map or SiteMap()
        self._points: dict[State, array[float]] = {}

    def add(self, estimate: Estimate) -> None:
        points = self._points.setdefault(estimate.state, array("d"))
        if not points or abs(estimate.x - points[-2]) + abs(estimate.y - points[-1]) > STEP_M:
            points.extend((estimate.x, estimate.y))

    def save_png(self, path: Path) -> None:
        figure = Figure(figsize=(10, 10), layout="constrained")
        axes = figure.add_subplot(aspect="equal", xlabel="x (m)", ylabel="y (m)")
        axes.plot(*means(self._map.cells()).T, "s", color="black", markersize=0.6)
        if reflectors := [(each.x, each.y) for each in self._map.reflectors]:
            axes.plot(*np.transpose(reflectors), "D", color="#009e73", markersize=4, label="reflector")
        for state, points in self._points.items():
            axes.plot(points[::2], points[1::2], ".", color=_COLOURS[state], markersize=2, label=state.value)
        if self._points:
            figure.legend(loc="outside upper center", ncols=6, markerscale=3, frameon=False)
        figure.savefig(path, format="png", dpi=130, bbox_inches="tight")
