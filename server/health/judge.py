"""Applies the rules to one report after another, and names the cause in place of its symptoms.

It reads no clock and no database. All that it remembers is in `records` and `open`.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping

from fleet.states import State
from fleet.wire.reports import Health, Strain
from server.health import place_rules, reflector_rules, rules, vehicle_rules
from server.health.alert import Alert, Finding, advance
from server.health.records import PlaceKey, PlaceRecord, Records, VehicleRecord, centre, place_key
from server.settings import AlertSettings

EASE = 0.75  # Scales a limit while its alert is open, so that a value near it is one alert.
AFTERMATH_S = 10.0  # A vehicle takes this long to settle after an outage, or after it was lost.
STRAINED_REPORTS = 2  # A single bump strains the pose for one report.
OVERLAP_M, OVERLAP_REPORTS = 0.3, 3  # No two vehicles are this small, and none cross for this long.
OVERLAP_S = 1.5  # Another vehicle's position is carried forward this far at most.
AREA_M = 15.0  # One change spoils the match as far as it is in view.


class Judge:
    def __init__(self, settings: AlertSettings, records: Records, open_alerts: Iterable[Alert] = ()) -> None:
        self.records = records
        self.open = {(each.kind, each.subject): each for each in open_alerts}
        self.closed: list[Alert] = []
        self.suspects: Mapping[str, str] = {}  # By vehicle: what the merge holds against it.
        self._settings = settings
        self._present: defaultdict[PlaceKey, set[str]] = defaultdict(set)
        for vehicle, record in records.vehicles.items():
            if record.map and record.position:
                self._present[place_key(record.map, *record.position)].add(vehicle)

    def note(self, finding: Finding, *, settled: bool = False) -> None:
        """`settled`: the rule has its own hysteresis, so the alert may close at once."""
        key = finding.kind, finding.subject
        alert = advance(self.open.pop(key, None), finding, 0.0 if settled else self._settings.clear_after_s)
        if alert and alert.closed_at is None:
            self.open[key] = alert
        elif alert:
            self.closed.append(alert)

    def read(self, vehicle: str, health: Health) -> None:
        record = self.records.vehicles.setdefault(vehicle, VehicleRecord())
        self._follow(vehicle, record, health)
        faults = self._sensor_faults(vehicle, record, health)
        impaired = any(faults.values()) or _within_aftermath(record.outage_at, health.t)
        faults |= self._pose_faults(vehicle, record, health, impaired=impaired)
        sound = not (impaired or faults["lost"] or faults["divergence"])
        if sound:
            is_open = ("reflector_outage", vehicle) in self.open
            fault = reflector_rules.outage(vehicle, health, self.records.reflectors, is_open=is_open)
            faults["reflector_outage"] = fault
        if health.calibration:
            record.wrong_ranges = bool(vehicle_rules.wrong_ranges(health))
        if sound and health.calibration:
            ease = self._ease("calibration_drift", vehicle)
            faults["calibration_drift"] = vehicle_rules.calibration_drift(health, self._settings, ease)
        x, y = health.position or (None, None)
        for kind, fault in faults.items():
            if fault or (kind, vehicle) in self.open:
                self.note(Finding(kind, vehicle, health.t, fault, health.map, x, y))
        if sound:
            self._read_passes(vehicle, health)
        self._visit(vehicle, record, health, sound=sound and not health.unseen)

    def _ease(self, kind: str, vehicle: str) -> float:
        return EASE if (kind, vehicle) in self.open else 1.0

    def _sensor_faults(self, vehicle: str, record: VehicleRecord, health: Health) -> dict[str, str | None]:
        outage = rules.laser_outage(health, self._settings)
        faults = {
            "laser_degraded": vehicle_rules.laser_degraded(health, self._ease("laser_degraded", vehicle)),
            "sensor_outage": vehicle_rules.sensor_outage(health, self._settings),
        }
        if outage:
            record.outage_at = health.t
        if _within_aftermath(record.outage_at, health.t):
            faults = {kind: fault for kind, fault in faults.items() if (kind, vehicle) in self.open}
        return {"laser_outage": outage} | faults

    def _pose_faults(
        self, vehicle: str, record: VehicleRecord, health: Health, *, impaired: bool
    ) -> dict[str, str | None]:
        strain, lost = health.strain or Strain(), vehicle_rules.lost(health)
        if lost:
            record.lost_at = health.t
        strained = vehicle_rules.strained(strain, self._settings, self._ease("divergence", vehicle))
        record.strained = record.strained + 1 if strained else 0
        if impaired or record.strained < STRAINED_REPORTS or self._is_in_stale_area(health):
            strained = None
        faults = [vehicle_rules.jump(strain, self._settings), strained, self._overlap(vehicle, record)]
        blind = _within_aftermath(record.outage_at, health.t)
        if blind or _within_aftermath(record.lost_at, health.t):
            faults = []
        return {
            "lost": None if blind and ("lost", vehicle) not in self.open else lost,
            "divergence": "; ".join(filter(None, [self.suspects.get(vehicle), *faults])) or None,
        }

    def _follow(self, vehicle: str, record: VehicleRecord, health: Health) -> None:
        position = health.position if health.state is State.LOCALIZED else None
        step_s, record.velocity = health.t - record.t, (0.0, 0.0)
        if position and record.position and step_s > 1e-6 and not (health.strain and health.strain.jump_m):
            (x, y), (old_x, old_y) = position, record.position
            record.velocity = (x - old_x) / step_s, (y - old_y) / step_s
        else:
            record.sure_since = health.t
        if record.map and record.position:
            self._present[place_key(record.map, *record.position)].discard(vehicle)
        record.t, record.map, record.position = health.t, health.map, position
        if health.map and position:
            self._present[place_key(health.map, *position)].add(vehicle)

    def _overlap(self, vehicle: str, record: VehicleRecord) -> str | None:
        """Of two vehicles in one place, the one that came by its pose last is blamed."""
        found = None
        if record.map and record.position:
            name, ix, iy = place_key(record.map, *record.position)
            around = [(name, ix + i, iy + j) for i in (-1, 0, 1) for j in (-1, 0, 1)]
            for other in sorted(each for key in around for each in self._present.get(key, ())):
                held = self.records.vehicles[other]
                if (held.sure_since, other) < (record.sure_since, vehicle) and _coincide(record, held):
                    found = other
        record.overlapping = record.overlapping + 1 if found else 0
        if record.overlapping < OVERLAP_REPORTS:
            return None
        return f"it has reported the same place as {found}, within {OVERLAP_M} m, for {record.overlapping} s"

    def _read_passes(self, vehicle: str, health: Health) -> None:
        for new in health.passes or ():
            record = self.records.reflectors.get((health.map or "", new.id))
            if record is None or record.mapped is None:
                continue
            reflector_rules.add_pass(record, vehicle, health.t, new, self._settings.reflector_moved_m)
            for kind, fault in (
                ("reflector_missing", reflector_rules.missing(new.id, record)),
                ("reflector_moved", reflector_rules.moved(new.id, record, self._settings)),
            ):
                held = self.open.get((kind, new.id))
                if held is None or held.map == health.map:  # Another map may use the same id.
                    self.note(
                        Finding(kind, new.id, health.t, fault, health.map, *record.mapped), settled=True
                    )

    def _visit(self, vehicle: str, record: VehicleRecord, health: Health, *, sound: bool) -> None:
        scans = any(each.kind == "laser" for each in health.sensors)
        usable = sound and scans and health.state.is_drivable
        here = place_key(health.map, *health.position) if usable and health.map and health.position else None
        if here != record.visiting:
            if record.visiting and usable:  # A fault may have spoilt the match before it showed.
                place = self.records.places.setdefault(record.visiting, PlaceRecord())
                was_stale, match = place.stale, record.visit_match / record.visit_reports
                place_rules.add_visit(place, vehicle, match, record.visit_reports)
                if was_stale or place.stale:
                    self._judge_area(record.visiting, health.t)
            record.visiting, record.visit_match, record.visit_reports = here, 0.0, 0
        if here:
            record.visit_match += health.match
            record.visit_reports += 1

    def _judge_area(self, key: PlaceKey, t: float) -> None:
        """Stale places near each other share one alert, which closes with the last of them."""
        x, y = centre(key)
        near = self._stale_areas(key[0], (x, y))
        if self.records.places[key].stale:
            subject = near[0].subject if near else f"{key[0]}@{x:.0f},{y:.0f}"
            fault = place_rules.stale(self.records.places[key], x, y)
            self.note(Finding("map_stale", subject, t, fault, key[0], x, y))
            return
        stale = [each for each, place in self.records.places.items() if place.stale]
        for alert in near:
            if not any(alert in self._stale_areas(each[0], centre(each)) for each in stale):
                self.note(Finding("map_stale", alert.subject, t, None), settled=True)

    def _is_in_stale_area(self, health: Health) -> bool:
        return bool(health.strain and health.position and self._stale_areas(health.map, health.position))

    def _stale_areas(self, map_name: str | None, point: tuple[float, float]) -> list[Alert]:
        areas = [each for each in self.open.values() if each.kind == "map_stale" and each.map == map_name]
        return [each for each in areas if math.dist((each.x or 0.0, each.y or 0.0), point) < AREA_M]


def _within_aftermath(since: float | None, t: float) -> bool:
    return since is not None and 0 <= t - since < AFTERMATH_S


def _coincide(one: VehicleRecord, other: VehicleRecord) -> bool:
    step_s = one.t - other.t
    if not (one.position and other.position) or abs(step_s) > OVERLAP_S:
        return False
    (x, y), (vx, vy) = other.position, other.velocity
    return math.dist(one.position, (x + vx * step_s, y + vy * step_s)) < OVERLAP_M
