"""Seeded faults of a vehicle or its site, each with the alert that it should cause.

Times are seconds from the start of the run.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from edge.measurements import Measurement
from fleet.arrays import Bools, Floats
from fleetloc.sim import sensor_faults, site_faults
from fleetloc.sim.route import Point
from fleetloc.sim.simulation import Simulation
from fleetloc.sim.trajectory import Trajectory

LEAD_S = 2.5  # Streams work motion out ahead, so a running vehicle needs this much notice.
CLOCK_ERROR_S = 90.0
_CARRIED_S = (8.0, 16.0)  # How much of its route a vehicle that is carried off skips.
_AHEAD_S = 8.0  # A fault of the site lies where the vehicle will be this much later.


class Fault(NamedTuple):
    label: str
    alert: str


FAULTS = {
    "scanner_silent": Fault("Scanner falls silent", "laser_outage"),
    "scanner_empty": Fault("Scanner sees nothing", "laser_outage"),
    "scanner_frozen": Fault("Scanner freezes", "laser_outage"),
    "blocked_sector": Fault("Load blocks the scanner", "laser_degraded"),
    "dirty_window": Fault("Scanner window is dirty", "laser_degraded"),
    "falling_rate": Fault("Scan rate falls", "laser_degraded"),
    "reflectors_unseen": Fault("Vehicle sees no reflectors", "reflector_outage"),
    "reflector_removed": Fault("Reflector is removed", "reflector_missing"),
    "reflector_moved": Fault("Reflector is moved", "reflector_moved"),
    "area_rearranged": Fault("Area is rearranged", "map_stale"),
    "imu_silent": Fault("IMU falls silent", "sensor_outage"),
    "odometry_silent": Fault("Odometry falls silent", "sensor_outage"),
    "wheel_drift": Fault("Wheel radius drifts", "calibration_drift"),
    "wheel_slip": Fault("Wheel spins", "divergence"),
    "carried_off": Fault("Vehicle is carried off", "lost"),
    "wrong_clock": Fault("Clock is wrong", "clock_skew"),
    "offline": Fault("Radio link is lost", "offline"),
}


class Injection(NamedTuple):
    kind: str
    alert: str
    subject: str | None  # A vehicle or a reflector. An area has only its place.
    from_s: float
    until_s: float
    place: Point | None = None


@dataclass(frozen=True, eq=False)
class _Skipping(Trajectory):
    """Jumps ahead along its own route, unfelt by any sensor."""

    skips: list[tuple[float, float]] = field(default_factory=list)  # when, and by how many seconds

    def off_the_floor(self, times_s: Floats) -> Bools:
        lifted = super().off_the_floor(times_s)
        for at_s, _ in self.skips:
            lifted |= (times_s[:-1] < at_s) & (times_s[1:] >= at_s)
        return lifted

    def _own_time(self, times_s: Floats) -> Floats:
        return super()._own_time(times_s + sum(by_s * (times_s >= at_s) for at_s, by_s in self.skips))


class Injector:
    """One vehicle's faults. Inject before the run, or from another thread LEAD_S ahead of it.

    Take the truth from `simulation`. Two faults lie in the link and leave the measurements alone:
    whoever carries the reports asks `is_offline` and `clock_error_s`.
    """

    def __init__(self, simulation: Simulation, vehicle_id: str, seed: int = 0) -> None:
        route = simulation.trajectory
        self._route = _Skipping(route.spline, route.duration_s, route.carried, route.jumps, route.phase_s)
        self.simulation = replace(simulation, trajectory=self._route)
        self.vehicle_id = vehicle_id
        self.injected: list[Injection] = []
        self.now_s = 0.0  # How far `arrivals` has come.
        self._seed = seed
        self._effects: list[sensor_faults.Effect] = []
        self._wheels = sensor_faults.FalseOdometry(simulation.vehicle.wheels)

    def inject(
        self, kind: str, from_s: float, until_s: float = math.inf, *, skip_s: float | None = None
    ) -> Injection:
        """`kind` is a key of FAULTS. A vehicle is carried `skip_s` along its route, and not back."""
        alert, rng = FAULTS[kind].alert, np.random.default_rng([self._seed, len(self.injected)])
        injection = Injection(kind, alert, self.vehicle_id, from_s, until_s)
        if kind in sensor_faults.SPOILERS:
            self._effects.append(sensor_faults.Effect(from_s, until_s, sensor_faults.SPOILERS[kind](rng)))
        elif kind in sensor_faults.WHEEL_ERRORS:
            self._wheels.add(sensor_faults.WHEEL_ERRORS[kind], from_s, until_s, rng)
        elif kind in site_faults.CHANGES:
            spot = site_faults.Spot(self.simulation.world, self._route, from_s + _AHEAD_S, from_s, until_s)
            subject, place = site_faults.CHANGES[kind](spot, rng)
            injection = injection._replace(subject=subject, place=place)
        elif kind == "carried_off":
            self._route.skips.append((from_s, skip_s or rng.uniform(*_CARRIED_S)))
        self.injected.append(injection)
        return injection

    def is_offline(self, at_s: float) -> bool:
        return self._holds("offline", at_s)

    def clock_error_s(self, at_s: float) -> float:
        return CLOCK_ERROR_S if self._holds("wrong_clock", at_s) else 0.0

    def measurements(self, duration_s: float | None = None) -> Iterator[Measurement]:
        return (measurement for _, measurement in self.arrivals(duration_s))

    def arrivals(self, duration_s: float | None = None) -> Iterator[tuple[float, Measurement]]:
        """For one run only."""
        for at_s, sound in self.simulation.arrivals(duration_s):
            self.now_s = at_s
            measurement: Measurement | None = self._wheels.apply(at_s, sound)
            for effect in self._effects:
                if measurement and effect.from_s <= at_s < effect.until_s:
                    measurement = effect.spoil(measurement)
            if measurement:
                yield at_s, measurement

    def _holds(self, kind: str, at_s: float) -> bool:
        return any(each.kind == kind and each.from_s <= at_s < each.until_s for each in self.injected)
