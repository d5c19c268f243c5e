import time

import numpy as np

from fleet.maps.delta import MapDelta
from fleet.wire.reports import DeltaReport
from server import merge_process
from server.merge.settings import MergeSettings
from server.metrics import Metrics


def test_a_merge_in_its_own_process_ends_with_the_lead_and_otherwise_changes_the_map(
    site, new_vehicle, wall, monkeypatch
):
    def merge(leading):
        settings = MergeSettings(min_age_s=10)
        return merge_process.SeparateMergeJob(site.engine, settings, Metrics(), leading).merge_map("apart")

    monkeypatch.setattr(merge_process, "LARGE_FLEET", 0)
    site.push_map("apart", wall(1))
    cells = wall(4).cells()
    data = MapDelta(cells, np.ones(len(cells), np.uint8), np.zeros(len(cells), np.uint8)).to_bytes()
    stamps = [time.time() - age_s for age_s in range(30, -1, -3)]
    for vehicle in (new_vehicle("apart"), new_vehicle("apart")):
        vehicle.deliver(*(DeltaReport(t=t, map="apart", map_version=1, data=data) for t in stamps))
    assert merge(lambda: False) == "outdated"
    assert merge(lambda: True) == "activated"
    assert site.states("apart") == ["superseded", "active"]
