"""Checks travel in deltas of the released format, and the released merge must make nothing of them."""

import pickle

from tests.support.deltas import BASE, NEW, RACK, checked, says

MERGE = """
import pickle, sys
from fleet.maps.delta import MapDelta
from fleet.maps.site_map import SiteMap
from server.merge.merge import merge
from server.merge.settings import MergeSettings
from server.merge.sightings import Testimony

with open(sys.argv[1], "rb") as file:
    cells, trials = pickle.load(file)
base = SiteMap.from_cells(cells)
for data in trials:
    said = [Testimony(name, t, 1, MapDelta.from_bytes(data)) for name, t in (("a", 0), ("b", 200))]
    print(merge(base, said, now=400, settings=MergeSettings(min_age_s=100), fleet_size=2).site_map is base)
"""


def test_the_released_merge_ignores_checks_and_still_takes_changes(released, tmp_path):
    deltas = checked(RACK, False), checked(NEW, True), says("a", 0, NEW).delta
    (tmp_path / "trials").write_bytes(pickle.dumps((BASE.cells(), [each.to_bytes() for each in deltas])))
    assert released.output_of("-c", MERGE, tmp_path / "trials").split() == ["True", "True", "False"]
