import itertools
from contextlib import ExitStack

import numpy as np
import pytest

from fleet.maps.cells import cells_from_points
from fleet.maps.site_map import SiteMap
from tests.support.scripted_vehicle import ScriptedVehicle
from tests.support.site import open_site

_numbers = itertools.count()


@pytest.fixture(scope="package")
def site(tmp_path_factory):
    """Shared, so each test uses vehicles and maps of its own. Only tests start its merges."""
    settings = {"alerts": {"offline_after_s": 1, "clear_after_s": 0}, "merge": {"interval_s": 86_400}}
    with open_site(tmp_path_factory.mktemp("site"), **settings) as site:
        yield site


@pytest.fixture
def database(site):
    """The URL of an empty database on the shared site's PostgreSQL."""
    return site.empty_database()


@pytest.fixture
def new_vehicle(site):
    with ExitStack() as stack:
        yield lambda map_name="hall": stack.enter_context(
            ScriptedVehicle(site.add_vehicle(f"agv-{next(_numbers)}", map_name))
        )


@pytest.fixture
def vehicle(new_vehicle):
    return new_vehicle()


@pytest.fixture
def wall():
    """Makes the map of one wall along y = 2 m."""

    def make(length_m):
        x = np.arange(0.01, length_m, 0.02)
        return SiteMap.from_cells(cells_from_points(np.column_stack([x, np.full_like(x, 2.05)])))

    return make
