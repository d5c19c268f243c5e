"""Fuses wheel encoders as odometry. The errors of the wheels' geometry are states of the filter."""

import math

import numpy as np

from edge.filter.context import SensorContext
from edge.filter.filter import CALIBRATION_WALK, NewState
from edge.filter.motion import MAX_COAST_S
from edge.measurements import Wheels
from edge.sensors.encoders import Encoders, mean_steer
from edge.sensors.kinematics import Kinematics
from fleet.arrays import Floats

NUDGE = 1e-6  # The step in each error for the numerical derivatives of the arc.


class WheelSensor:
    """Turns each pair of successive wheel readings into an arc for the filter."""

    def __init__(self, context: SensorContext) -> None:
        self._context, self._wheels = context, context.settings.wheels
        self._last: Wheels | None = None
        self._first: int | None = None
        if self._wheels is None:
            return
        self._encoders, self._kinematics = Encoders(self._wheels), Kinematics(self._wheels)
        sigmas = self._kinematics.sigmas
        self._nudges = NUDGE * np.eye(len(sigmas) + 1, len(sigmas), -1)
        self._slides = not (self._wheels.holonomic or context.settings.odometry.no_side_slip)
        if context.settings.odometry.self_calibrate:
            self._first = context.fusion.add_states(
                [NewState(f"wheels.{name}", sigmas[name], walk_in_m=CALIBRATION_WALK) for name in sigmas]
            )

    def add(self, reading: Wheels) -> None:
        fusion, last = self._context.fusion, self._last
        if self._wheels is None or not self._encoders.is_valid(reading):
            self._context.counters["invalid_wheels"] += 1
            fusion.look_at(reading.time)
            return
        if last is None or not 0 < last.time - reading.time < MAX_COAST_S:
            self._last = reading
        elif self._wheels.readings != "step":
            fusion.look_at(reading.time)  # A newer reading has already covered this travel.
            return
        travels = self._encoders.travels(last, reading) if last else None
        if last and travels is not None:
            self._fuse(reading.time, travels, mean_steer(last, reading))
        else:
            self._restart(reading.time, counted=last is not None)

    def _restart(self, time: float, counted: bool = True) -> None:
        """Begins a new odometry interval without fusing, because the travel since the last reading is
        unknown.
        """
        if counted:
            self._context.counters["wheel_restarts"] += 1
        self._context.fusion.add_wheels(time, (math.nan,) * 3)

    def _fuse(self, time: float, travels: Floats, steer: float) -> None:
        fusion, first, count = self._context.fusion, self._first, self._nudges.shape[1]
        errors = np.zeros(count) if first is None else fusion.state[first : first + count]
        arcs = self._kinematics.arcs(travels, np.asarray(steer), errors + self._nudges)
        if math.isnan(arcs[:, 0].sum()):
            self._restart(time)
            return
        if self._slides:
            arcs[:, 1] = math.nan
        if first is None:
            fusion.add_wheels(time, arcs[0].tolist())
            return
        # The filter takes a linear model. It is linearized at the present estimate of the errors, so that
        # large ones converge too.
        slopes = (arcs[1:] - arcs[0]) / NUDGE
        slopes[np.isnan(slopes)] = 0.0
        fusion.add_wheels(time, (arcs[0] - errors @ slopes).tolist(), first, slopes.ravel().tolist())
