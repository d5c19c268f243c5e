"""CPU time of the page's main thread for 10 and 1,000 moving vehicles, of which one in 20 has an alert."""

import statistics
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.table import Row
from fleet.maps.cells import cells_from_points
from fleet.maps.site_map import SiteMap
from tests.support.browser import chromium, strict_page
from tests.support.site import eventually, open_site

STEPS, WARM_UP = 30, 10
FRAME_BUDGET_MS = 1000 / 60
UPDATE_BUDGET_MS = 50  # A longer task is felt as a delay. Updates come four times a second.


def _hall():
    racks = [(x, y) for x in np.arange(0, 200, 0.1) for y in range(0, 121, 10)]
    return SiteMap.from_cells(cells_from_points(np.array(racks)))


def _costs_ms(page, site, count):
    """For an update and for a frame: the median of the thread's time, with layout and painting."""
    page.add_init_script(path=Path(__file__).with_name("_feed.js"))
    page.goto(f"{site.url}/#token={site.token}")
    eventually(lambda: page.evaluate("feed.connected()") and page.locator("#map-note").is_hidden())
    page.evaluate("([count, steps]) => feed.prepare(count, steps)", [count, STEPS])
    session = page.context.new_cdp_session(page)
    session.send("Performance.enable", {"timeDomain": "threadTicks"})

    def used_ms():
        metrics = session.send("Performance.getMetrics")["metrics"]
        return 1000 * next(each["value"] for each in metrics if each["name"] == "ThreadTime")

    costs = {"update": [], "frame": []}
    for _ in range(STEPS):
        for kind, spent in costs.items():
            before = used_ms()
            page.evaluate(f"feed.{kind}()")
            spent.append(used_ms() - before)
    assert sum(map(int, page.locator("#summary strong").all_inner_texts())) == count
    return {kind: statistics.median(spent[WARM_UP:]) for kind, spent in costs.items()}


def rows():
    costs = {}
    with tempfile.TemporaryDirectory() as folder, open_site(Path(folder)) as site, chromium() as browser:
        site.push_map("hall", _hall())
        for count in (10, 1000):
            with strict_page(browser, viewport={"width": 1920, "height": 1080}) as page:
                costs[count] = _costs_ms(page, site, count)
    for kind, budget_ms in (("frame", FRAME_BUDGET_MS), ("update", UPDATE_BUDGET_MS)):
        few, many = costs[10][kind], costs[1000][kind]
        measured = f"{many:.1f} ms, {many / few:.1f} times the {few:.1f} ms of 10 vehicles"
        case = f"Dashboard, 1,000 vehicles: CPU per {kind}"
        yield Row(case, "simulated", f"under {budget_ms:.0f} ms", measured, many < budget_ms)
