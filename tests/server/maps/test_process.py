import time

from server.maps import process
from server.metrics import Metrics
from server.settings import MergeSettings
from tests.support.scripted_vehicle import seen_occupied


def test_a_merge_in_its_own_process_ends_with_the_lead_and_otherwise_changes_the_map(
    site, new_vehicle, wall, monkeypatch
):
    def merge(leading):
        settings = MergeSettings(min_age_s=10)
        return process.SeparateMergeJob(site.engine, settings, Metrics(), leading).merge_map("apart")

    monkeypatch.setattr(process, "LARGE_FLEET", 0)
    site.push_map("apart", wall(1))
    cells = wall(4).cells()
    stamps = [time.time() - age_s for age_s in range(30, -1, -3)]
    for vehicle in (new_vehicle("apart"), new_vehicle("apart")):
        vehicle.deliver(*(seen_occupied(t, cells, "apart") for t in stamps))
    assert merge(lambda: False) == "outdated"
    assert merge(lambda: True) == "activated"
    assert site.states("apart") == ["superseded", "active"]
