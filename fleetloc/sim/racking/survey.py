"""The map that a customer would have of a site: drawn from one drive on day 0, with that day's stock."""

import numpy as np

from fleet.maps.site_map import SiteMap
from fleetloc.mapping.drawing import draw_map
from fleetloc.mapping.posing import Posing
from fleetloc.sim.racking.drive import Drive
from fleetloc.sim.racking.forklift import forklift
from fleetloc.sim.racking.site import Site
from fleetloc.sim.route import Route

_SURVEY_SEED = 2**32  # Added to the site's seed. No other drive shares its noise.
_TRUTH_STEP_S = 0.02
_EVERY_NTH_SCAN = 3  # That leaves one every 36 cm from each scanner, and takes a third of the time.


def survey_drive(site: Site) -> Drive:
    """Through every lane, and then along every cross lane."""
    layout = site.layout
    ends = (0, layout.blocks)
    junctions = [
        (cross, lane) for lane in range(layout.rows + 1) for cross in (ends[::-1] if lane % 2 else ends)
    ]
    crosses = sorted(range(layout.blocks + 1), reverse=junctions[-1][0] > 0)
    for number, cross in enumerate(crosses):
        junctions += [(cross, lane) for lane in ((0, layout.rows) if number % 2 else (layout.rows, 0))]
    start, *others = (layout.place(layout.cross_x(cross), layout.lane_y(lane)) for cross, lane in junctions)
    route = Route(start).wait(1.0).drive([each[:2] for each in others])
    return Drive(
        site.world(), route.trajectory(), forklift(), _SURVEY_SEED + site.seed, duration_s=route.time_s
    )


def surveyed_map(site: Site) -> SiteMap:
    """Drawn as `fleetloc map build --poses` would, at the true poses."""
    survey = survey_drive(site)
    seconds = np.arange(0.0, survey.duration_s, _TRUTH_STEP_S)
    truth = np.column_stack([survey.start_time + seconds, survey.trajectory.poses(seconds)])
    scans = [each for each in survey.measurements() if each.kind == "laser"]
    return draw_map(Posing(scans[::_EVERY_NTH_SCAN], truth).scans)
