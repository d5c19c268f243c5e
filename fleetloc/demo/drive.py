"""Runs the demo's simulated vehicles, each with a real agent."""

import threading
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np

from edge.agent.agent import Agent
from edge.agent.playback import play
from edge.agent.state_folder import MAP_RECORD
from edge.localizer import Localizer
from fleet.errors import FleetlocError
from fleet.vehicle import VehicleSettings
from fleetloc.demo.faults import FaultScheduler
from fleetloc.demo.narrator import Narrator
from fleetloc.demo.scene import MAP_NAME, Scene
from fleetloc.sim.faults import Injector
from server.app import Site

MAP_TIMEOUT_S = 120.0  # For the largest fleet on a busy machine.
RECEIPT_TIMEOUT_S = 60.0  # This allows several resends. What is not stored by then counts as lost.
# This is long enough to localize, learn and report a delta, which runs every kernel that the demo uses.
_WARM_UP_S = 3.0
_WATCH_S = 0.25


class DemoVehicle(NamedTuple):
    """A demo vehicle is an agent, with the fault injector that supplies its simulated measurements."""

    agent: Agent
    injector: Injector


def warm_up(scene: Scene) -> None:
    """Compiles the kernels, so that the fleet does not stall in its first seconds."""
    simulation = next(iter(scene.vehicles.values()))
    rng = np.random.default_rng(0)
    localizer = Localizer(scene.site_map, VehicleSettings(), start=simulation.start, rng=rng)
    for measurement in simulation.measurements(_WARM_UP_S):
        localizer.process(measurement)
    localizer.take_delta(final=True)


@contextmanager
def enrolled(
    site: Site, scene: Scene, folder: Path, scheduler: FaultScheduler
) -> Iterator[list[DemoVehicle]]:
    """Registers the vehicles and starts their agents.

    It yields once all have the map, so they start together.
    """
    site.push_map(MAP_NAME, scene.site_map)
    links = {name: site.add_vehicle(name, MAP_NAME, again=True) for name in scene.vehicles}
    with ExitStack() as stack:
        vehicles = []
        for name, injector in scene.injectors.items():
            # The hall starts afresh, and a map from the end of an earlier run would soon fit it better.
            (folder / name / MAP_RECORD).unlink(missing_ok=True)
            start, radio = injector.simulation.start, scheduler.radio(injector)
            agent = Agent(links[name], folder / name, VehicleSettings(), start=start, radio=radio)
            vehicles.append(DemoVehicle(stack.enter_context(agent), injector))
        deadline = time.monotonic() + MAP_TIMEOUT_S
        for agent, _ in vehicles:
            while not agent.wait_for_map(_WATCH_S):
                site.workers.watch(0)
                if time.monotonic() > deadline:
                    raise FleetlocError(
                        f"{agent.link.vehicle} got no map in {MAP_TIMEOUT_S:.0f} s; try fewer --vehicles"
                    )
        yield vehicles


def drive(
    site: Site,
    vehicles: Sequence[DemoVehicle],
    duration_s: float | None,
    narrator: Narrator,
    scheduler: FaultScheduler,
) -> None:
    """Drives in real time, then waits until the server has confirmed everything.

    Without a duration it never ends.
    """
    stop = threading.Event()
    with ThreadPoolExecutor(len(vehicles), "vehicle") as threads:
        try:
            driving = {
                threads.submit(
                    play, agent, injector.measurements(duration_s), stop=stop, on_estimate=narrator.observe
                )
                for agent, injector in vehicles
            }
            while driving:
                ended, driving = wait(driving, _WATCH_S, FIRST_EXCEPTION)
                site.workers.watch(0)
                scheduler.follow_schedule()
                while scheduler.events:
                    narrator.expect(scheduler.events.popleft())
                narrator.speak()
                for each in ended:
                    each.result()
        finally:
            stop.set()
            scheduler.end()
    deadline = time.monotonic() + RECEIPT_TIMEOUT_S
    for agent, _ in vehicles:
        agent.wait_until_confirmed(deadline - time.monotonic())
