"""Applies the alert rules to one health report after another.

One fault often trips several rules: a dead scanner also makes a vehicle lost. The monitor raises the cause
and holds its symptoms back. It reads no clock and no database.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping

from fleet.states import State
from fleet.wire.reports import Health, Strain
from server.alerts import place_rules, reflector_rules, vehicle_rules
from server.alerts.lifecycle import Finding, advance
from server.records import AlertState, PlaceKey, PlaceMemory, RuleMemory, VehicleMemory, centre, place_key
from server.settings import AlertSettings

# This scales a limit while its alert is open, so that a value near the limit makes one alert.
HYSTERESIS = 0.75
SETTLING_S = 10.0  # A vehicle takes this long to settle after an outage, or after it was lost.
STRAINED_REPORTS = 2  # So many reports in a row must show divergence, since a bump shows in one.
# Two vehicles overlap if they are this near in this many reports. No real vehicles are so small, and none
# take so long to cross.
OVERLAP_M, OVERLAP_REPORTS = 0.3, 3
OVERLAP_S = 1.5  # Another vehicle's position is carried forward for at most this long.
# Stale places this near share an alert, since one change spoils the match wherever it is in view.
AREA_M = 15.0


class Monitor:
    """The state of the alert rules: their `memory`, the `open` alerts, and those it has `closed`."""

    def __init__(
        self, settings: AlertSettings, memory: RuleMemory, open_alerts: Iterable[AlertState] = ()
    ) -> None:
        self.memory = memory
        self.open = {(each.kind, each.subject): each for each in open_alerts}
        self.closed: list[AlertState] = []
        self.suspects: Mapping[str, str] = {}  # These are the merge's suspects, each with the reason.
        self._settings = settings
        self._vehicles_in: defaultdict[PlaceKey, set[str]] = defaultdict(set)
        for vehicle, record in memory.vehicles.items():
            if record.map and record.position:
                self._vehicles_in[place_key(record.map, *record.position)].add(vehicle)

    def apply(self, finding: Finding, *, at_once: bool = False) -> None:
        """Opens, updates or closes the alert that a finding is about.

        An alert normally closes after its fault has stayed away for `clear_after_s`. Give `at_once` for a
        rule that has a hysteresis of its own.
        """
        key = finding.kind, finding.subject
        alert = advance(self.open.pop(key, None), finding, 0.0 if at_once else self._settings.clear_after_s)
        if alert and alert.closed_at is None:
            self.open[key] = alert
        elif alert:
            self.closed.append(alert)

    def read(self, vehicle: str, health: Health) -> None:
        """Applies every rule to a vehicle's next health report."""
        record = self.memory.vehicles.setdefault(vehicle, VehicleMemory())
        self._track_motion(vehicle, record, health)
        faults = self._sensor_faults(vehicle, record, health)
        impaired = any(faults.values()) or _is_settling(record.outage_at, health.t)
        faults |= self._pose_faults(vehicle, record, health, impaired=impaired)
        healthy = not (impaired or faults["lost"] or faults["divergence"])
        if healthy:
            is_open = ("reflector_outage", vehicle) in self.open
            fault = reflector_rules.outage(vehicle, health, self.memory.reflectors, is_open=is_open)
            faults["reflector_outage"] = fault
        if health.calibration:
            record.wrong_ranges = bool(vehicle_rules.wrong_ranges(health))
        if healthy and health.calibration:
            hysteresis = self._hysteresis("calibration_drift", vehicle)
            faults["calibration_drift"] = vehicle_rules.calibration_drift(health, self._settings, hysteresis)
        x, y = health.position or (None, None)
        for kind, fault in faults.items():
            if fault or (kind, vehicle) in self.open:
                self.apply(Finding(kind, vehicle, health.t, fault, health.map, x, y))
        if healthy:
            self._read_passes(vehicle, health)
        self._track_visit(vehicle, record, health, healthy=healthy and not health.unseen)

    def _hysteresis(self, kind: str, vehicle: str) -> float:
        return HYSTERESIS if (kind, vehicle) in self.open else 1.0

    def _sensor_faults(self, vehicle: str, record: VehicleMemory, health: Health) -> dict[str, str | None]:
        """Returns the faults of the sensors by kind of alert. Around a laser outage, no other one opens."""
        outage = vehicle_rules.laser_outage(health, self._settings)
        faults = {
            "laser_degraded": vehicle_rules.laser_degraded(
                health, self._hysteresis("laser_degraded", vehicle)
            ),
            "sensor_outage": vehicle_rules.sensor_outage(health, self._settings),
        }
        if outage:
            record.outage_at = health.t
        if _is_settling(record.outage_at, health.t):
            faults = {kind: fault for kind, fault in faults.items() if (kind, vehicle) in self.open}
        return {"laser_outage": outage} | faults

    def _pose_faults(
        self, vehicle: str, record: VehicleMemory, health: Health, *, impaired: bool
    ) -> dict[str, str | None]:
        """Returns the faults `lost` and `divergence`, except where they only follow from another fault."""
        strain, lost = health.strain or Strain(), vehicle_rules.lost(health)
        if lost:
            record.lost_at = health.t
        strained = vehicle_rules.strained(strain, self._settings, self._hysteresis("divergence", vehicle))
        record.strained = record.strained + 1 if strained else 0
        if impaired or record.strained < STRAINED_REPORTS or self._is_in_stale_area(health):
            strained = None
        faults = [vehicle_rules.jump(strain, self._settings), strained, self._overlap(vehicle, record)]
        blind = _is_settling(record.outage_at, health.t)
        if blind or _is_settling(record.lost_at, health.t):
            faults = []
        return {
            "lost": None if blind and ("lost", vehicle) not in self.open else lost,
            "divergence": "; ".join(filter(None, [self.suspects.get(vehicle), *faults])) or None,
        }

    def _track_motion(self, vehicle: str, record: VehicleMemory, health: Health) -> None:
        """Notes where the vehicle is and how fast it moves, which `_overlap` needs."""
        position = health.position if health.state is State.LOCALIZED else None
        step_s, record.velocity = health.t - record.t, (0.0, 0.0)
        if position and record.position and step_s > 1e-6 and not (health.strain and health.strain.jump_m):
            (x, y), (old_x, old_y) = position, record.position
            record.velocity = (x - old_x) / step_s, (y - old_y) / step_s
        else:
            record.sure_since = health.t
        if record.map and record.position:
            self._vehicles_in[place_key(record.map, *record.position)].discard(vehicle)
        record.t, record.map, record.position = health.t, health.map, position
        if health.map and position:
            self._vehicles_in[place_key(health.map, *position)].add(vehicle)

    def _overlap(self, vehicle: str, record: VehicleMemory) -> str | None:
        """Finds two vehicles that report the same position, and blames the one that was localized last."""
        found = None
        if record.map and record.position:
            name, ix, iy = place_key(record.map, *record.position)
            around = [(name, ix + i, iy + j) for i in (-1, 0, 1) for j in (-1, 0, 1)]
            for other in sorted(each for key in around for each in self._vehicles_in.get(key, ())):
                theirs = self.memory.vehicles[other]
                if (theirs.sure_since, other) < (record.sure_since, vehicle) and _coincide(record, theirs):
                    found = other
        record.overlapping = record.overlapping + 1 if found else 0
        if record.overlapping < OVERLAP_REPORTS:
            return None
        return f"it has reported the same place as {found}, within {OVERLAP_M} m, for {record.overlapping} s"

    def _read_passes(self, vehicle: str, health: Health) -> None:
        """Applies the reflector rules to the reflectors that the vehicle has just passed."""
        for new in health.passes or ():
            record = self.memory.reflectors.get((health.map or "", new.id))
            if record is None or record.mapped is None:
                continue
            reflector_rules.add_pass(record, vehicle, health.t, new, self._settings.reflector_moved_m)
            for kind, fault in (
                ("reflector_missing", reflector_rules.missing(new.id, record)),
                ("reflector_moved", reflector_rules.moved(new.id, record, self._settings)),
            ):
                existing = self.open.get((kind, new.id))
                if existing is None or existing.map == health.map:  # Another map may use the same id.
                    finding = Finding(kind, new.id, health.t, fault, health.map, *record.mapped)
                    self.apply(finding, at_once=True)

    def _track_visit(self, vehicle: str, record: VehicleMemory, health: Health, *, healthy: bool) -> None:
        """Sums the vehicle's match in the place where it is, and adds it to that place when it leaves."""
        scans = any(each.kind == "laser" for each in health.sensors)
        usable = healthy and scans and health.state.is_drivable
        here = place_key(health.map, *health.position) if usable and health.map and health.position else None
        if here != record.visiting:
            # A visit that ends in a fault is dropped, since the fault may have spoilt its match.
            if record.visiting and usable:
                place = self.memory.places.setdefault(record.visiting, PlaceMemory())
                was_stale, match = place.stale, record.visit_match / record.visit_reports
                place_rules.add_visit(place, vehicle, match, record.visit_reports)
                if was_stale or place.stale:
                    self._update_stale_area(record.visiting, health.t)
            record.visiting, record.visit_match, record.visit_reports = here, 0.0, 0
        if here:
            record.visit_match += health.match
            record.visit_reports += 1

    def _update_stale_area(self, key: PlaceKey, t: float) -> None:
        """Updates `map_stale` for a place. Stale places near each other share one alert until all recover."""
        x, y = centre(key)
        near = self._stale_areas(key[0], (x, y))
        if self.memory.places[key].stale:
            subject = near[0].subject if near else f"{key[0]}@{x:.0f},{y:.0f}"
            fault = place_rules.stale(self.memory.places[key], x, y)
            self.apply(Finding("map_stale", subject, t, fault, key[0], x, y))
            return
        stale = [each for each, place in self.memory.places.items() if place.stale]
        for alert in near:
            if not any(alert in self._stale_areas(each[0], centre(each)) for each in stale):
                self.apply(Finding("map_stale", alert.subject, t, None), at_once=True)

    def _is_in_stale_area(self, health: Health) -> bool:
        return bool(health.strain and health.position and self._stale_areas(health.map, health.position))

    def _stale_areas(self, map_name: str | None, point: tuple[float, float]) -> list[AlertState]:
        areas = [each for each in self.open.values() if each.kind == "map_stale" and each.map == map_name]
        return [each for each in areas if math.dist((each.x or 0.0, each.y or 0.0), point) < AREA_M]


def _is_settling(since: float | None, t: float) -> bool:
    return since is not None and 0 <= t - since < SETTLING_S


def _coincide(one: VehicleMemory, other: VehicleMemory) -> bool:
    """Returns whether two vehicles are in the same position, after carrying `other` on to the same time."""
    step_s = one.t - other.t
    if not (one.position and other.position) or abs(step_s) > OVERLAP_S:
        return False
    (x, y), (vx, vy) = other.position, other.velocity
    return math.dist(one.position, (x + vx * step_s, y + vy * step_s)) < OVERLAP_M
