"""Compares the poses that the server stored with those that each vehicle sent, and with the truth."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import httpx

from fleet.errors import FleetlocError
from fleet.geometry import Pose
from fleet.states import State
from fleetloc.demo.drive import DemoVehicle
from server.app import Site

_STAMP_ROUNDING_S = 1e-3
_ANSWER_TIMEOUT_S = 60


@dataclass
class Outcome:
    """An outcome adds up the errors of one vehicle's stored poses."""

    vehicle: str
    sent: int
    map_version: int | None
    stored: int = 0
    localized: int = 0
    squared_m2: float = 0.0
    squared_rad2: float = 0.0
    worst_m: float = 0.0

    def add(self, error: Pose, state: str) -> None:
        distance_m = math.hypot(error.x, error.y)
        self.stored += 1
        self.localized += state == State.LOCALIZED
        self.squared_m2 += distance_m**2
        self.squared_rad2 += error.yaw**2
        self.worst_m = max(self.worst_m, distance_m)

    def row(self) -> str:
        count = self.stored or math.nan
        return (
            f"{self.vehicle:8} {self.sent:7} {self.stored:7} {self.localized / count:10.1%} "
            f"{1000 * math.sqrt(self.squared_m2 / count):8.1f} {1000 * self.worst_m:9.1f} "
            f"{math.degrees(math.sqrt(self.squared_rad2 / count)):13.3f} {self.map_version or '-':>12}"
        )


def read_outcome(site: Site, vehicle: DemoVehicle) -> Outcome:
    """Scores the poses of this run only, as the data folder may hold earlier runs."""
    agent, simulation = vehicle.agent, vehicle.injector.simulation
    sent = agent.counters["poses"] + agent.counters["impossible"]  # One that is unfit to send is lost too.
    outcome = Outcome(agent.link.vehicle, sent, agent.map.version if agent.map else None)
    shift_s = agent.reporter.shift_s
    for row in _track(site, outcome.vehicle, simulation.start_time + shift_s - _STAMP_ROUNDING_S):
        truth = simulation.truth(row["t"] - shift_s)
        outcome.add(truth.between(Pose(row["x"], row["y"], row["yaw"])), row["state"])
    return outcome


def print_verdict(outcomes: Sequence[Outcome]) -> None:
    """Raises FleetlocError unless every vehicle's poses were stored, each once."""
    print("\nvehicle     sent  stored  localized  RMSE mm  worst mm  yaw RMSE deg  map version")
    print(*(each.row() for each in outcomes), sep="\n")
    sent, stored = sum(each.sent for each in outcomes), sum(each.stored for each in outcomes)
    print(f"\nThe server stored {stored} of {sent} poses.", flush=True)
    if failed := [each.vehicle for each in outcomes if each.stored != each.sent or not each.sent]:
        raise FleetlocError(f"poses of {', '.join(failed)} were lost; any warnings above say why")


def _track(site: Site, vehicle_id: str, since: float) -> Iterator[dict[str, Any]]:
    """Reads a vehicle's poses back through the API, as a user would, but never by way of a proxy."""
    headers, query = {"Authorization": f"Bearer {site.token}"}, {"from": since}
    with httpx.Client(base_url=site.url, headers=headers, timeout=_ANSWER_TIMEOUT_S, trust_env=False) as api:
        while True:
            try:
                page = api.get(f"/api/v1/vehicles/{vehicle_id}/poses", params=query).raise_for_status().json()
            except httpx.HTTPError as error:
                raise FleetlocError(f"cannot read the track of {vehicle_id} back ({error})") from None
            yield from page["items"]
            if page["next"] is None:
                return
            query["cursor"] = page["next"]
