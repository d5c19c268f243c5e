"""Injects the demo's faults, on a schedule and from the dashboard's buttons."""

import itertools
import threading
import time
from collections import deque
from typing import Any

from fastapi import APIRouter, HTTPException

from edge.agent.radio import Radio
from fleetloc.demo.scene import Event, Scene
from fleetloc.sim.faults import FAULTS, LEAD_S, Injection, Injector
from server.api.context import Admin

SHORT_RUN_S = 120.0  # A run up to this long is a check of accuracy, so it has no scheduled faults.
FIRST_AT_S = 60.0  # The change to the hall has been merged by then.
EVERY_S = 30.0
_LASTS_S = 25.0
_OWN_LENGTH_S = {
    "wheel_slip": 2.0,
    "offline": 45.0,
    "reflectors_unseen": 60.0,
    # These show only over several passes, or many metres.
    "wheel_drift": 120.0,
    "reflector_removed": 150.0,
    "reflector_moved": 150.0,
    "area_rearranged": 150.0,
}
# This shares no factor with the number of faults, so every fault comes up and similar ones lie apart.
_STRIDE = 7
# A vehicle is carried this many gaps between vehicles along its route, so that it does not land on another.
_CARRIED_GAPS = 1.37
_MAX_AT_ONCE = 20


class FaultScheduler:
    """The scheduler injects faults into the vehicles, which take turns. Any thread may call `inject`."""

    def __init__(self, *, scheduled: bool) -> None:
        self.events: deque[Event] = deque(maxlen=_MAX_AT_ONCE)
        self._injectors: list[Injector] = []
        self._order = itertools.count()
        self._scheduled = scheduled
        self._done = 0
        self._lock = threading.Lock()

    def begin(self, scene: Scene) -> None:
        self._injectors = list(scene.injectors.values())

    def end(self) -> None:
        """Ends all faults of the network link, so that the last reports get through."""
        self._injectors = []

    def radio(self, injector: Injector) -> Radio:
        return Radio(
            lambda: time.time() + (injector.clock_error_s(injector.now_s) if self._injectors else 0.0),
            lambda: not (self._injectors and injector.is_offline(injector.now_s)),
        )

    def follow_schedule(self) -> None:
        now_s = max((each.now_s for each in self._injectors), default=0.0)
        if self._scheduled and now_s >= FIRST_AT_S + self._done * EVERY_S:
            self.inject(list(FAULTS)[self._done * _STRIDE % len(FAULTS)])
            self._done += 1

    def inject(self, kind: str) -> Injection | None:
        """Starts a fault on the next vehicle.

        Returns None if nobody drives, or too many faults are under way.
        """
        with self._lock:
            fleet = self._injectors
            active = sum(fault.until_s > each.now_s for each in fleet for fault in each.injected)
            if not fleet or active >= _MAX_AT_ONCE:
                return None
            vehicle = fleet[next(self._order) % len(fleet)]
            from_s, gap_s = vehicle.now_s + LEAD_S, vehicle.simulation.trajectory.duration_s / len(fleet)
            until_s = from_s + _OWN_LENGTH_S.get(kind, _LASTS_S)
            fault = vehicle.inject(kind, from_s, until_s, skip_s=_CARRIED_GAPS * gap_s)
        where = fault.subject or "around x {:.0f} m, y {:.0f} m".format(*fault.place or ())
        self.events.append(Event(from_s, f"Fault: {FAULTS[kind].label} ({where}). Expect {fault.alert}."))
        return fault


def fault_routes(scheduler: FaultScheduler) -> APIRouter:
    router = APIRouter(prefix="/demo/faults", tags=["demo"])

    @router.get("")
    def list_faults() -> dict[str, Any]:
        """The faults that the demo can inject."""
        return {"items": [{"kind": kind, "label": each.label} for kind, each in FAULTS.items()], "next": None}

    @router.post("/{kind}")
    def inject_fault(kind: str, _: Admin) -> dict[str, Any]:
        """Injects one, which ends by itself."""
        if kind not in FAULTS:
            raise HTTPException(404, f"there is no fault {kind[:60]!r}; GET /api/v1/demo/faults lists them")
        fault = scheduler.inject(kind)
        if fault is None:
            raise HTTPException(409, "no vehicle is driving, or too many faults are under way; try later")
        lasts_s = round(fault.until_s - fault.from_s)
        return {"kind": kind, "alert": fault.alert, "subject": fault.subject, "duration_s": lasts_s}

    return router
