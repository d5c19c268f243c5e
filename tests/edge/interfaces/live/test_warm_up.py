"""A kernel that is first needed on the road would be loaded or compiled there, and hold up the poses."""

import subprocess
import sys
from itertools import chain

import numpy as np
import pytest
from numba.core.dispatcher import Dispatcher

from edge.interfaces.live.warm_up import warm_up
from edge.localizer import Localizer
from fleet.vehicle import VehicleSettings
from fleetloc.sim import Simulation
from fleetloc.sim.faults import Injector
from tests.support.hall import HALL, prepared


def loaded_kernels():
    modules = [module for name, module in sys.modules.items() if name.startswith(("edge.", "fleet."))]
    kernels = [each for each in chain(*(vars(it).values() for it in modules)) if isinstance(each, Dispatcher)]
    return {f"{each.__module__}.{each.__name__}{types}" for each in kernels for types in each.signatures}


def print_cold_kernels(is_warmed):
    """Prints those that a vehicle loads which finds itself, is carried off, and searches again."""
    injector = Injector(Simulation(HALL.world(), HALL.lap()), "agv")
    injector.inject("carried_off", 5.0, skip_s=14.0)
    sent, settings, site = list(injector.measurements(9.0)), VehicleSettings(), prepared()
    if is_warmed:
        warm_up(settings)
    before, localizer = loaded_kernels(), Localizer(None, settings, rng=np.random.default_rng(0))
    localizer.set_map(site)
    for each in sent:
        localizer.process(each)
    assert localizer.counters["search"] >= 2
    print(*sorted(loaded_kernels() - before), sep="\n")


@pytest.mark.parametrize("is_warmed", [True, False])
def test_the_rehearsal_leaves_no_kernel_of_tracking_or_searching_cold(is_warmed):
    code = f"import tests.edge.interfaces.live.test_warm_up as here; here.print_cold_kernels({is_warmed})"
    cold = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert cold.strip() == "" if is_warmed else "edge.relocalization.branching" in cold
