"""The merge job, fed by scripted vehicles through the broker."""

import itertools
import time

import numpy as np
import pytest

from fleet.maps.cells import cells_from_points
from fleet.wire.maps import MapOffer
from fleet.wire.reports import DeltaReport, PoseBatch, PoseRow
from server.maps.clock import FleetClock
from server.maps.job import MergeJob
from server.maps.merge.persistence import DAY_S
from server.metrics import Metrics
from server.settings import MergeSettings
from tests.support.deltas import checked
from tests.support.scripted_vehicle import ScriptedVehicle, health, seen_occupied
from tests.support.site import eventually, open_site

MIN_AGE_S, YEAR_S = 100, 3e7
_numbers = itertools.count()


def sighting(name, t, x=1.0, y=-3.05, length_m=3.0, version=1):
    """Of a wall that the map lacks."""
    xs = np.arange(x + 0.01, x + length_m, 0.02)
    points = np.column_stack([xs, np.full_like(xs, y)])
    cells = cells_from_points(points, np.tile([0.0, 1.0], (len(xs), 1)))
    return seen_occupied(t, cells, name, version)


class Floor:
    """A map of its own with vehicles, whose merges the test starts."""

    def __init__(self, site, new_vehicle, site_map):
        self.site, self.name, self.now = site, f"floor-{next(_numbers)}", time.time()
        site.push_map(self.name, site_map)
        self.vehicles = [new_vehicle(self.name) for _ in range(3)]
        self.metrics = Metrics()

    def see(self, ages_s=(300, 0), by=(0, 1), **wall):
        for number in by:
            self.vehicles[number].deliver(*(sighting(self.name, self.now - age, **wall) for age in ages_s))

    def drive(self, number, x_at, y):
        rows = [
            PoseRow(self.now - age, x_at(age), y, 0, (0,) * 6, (0,) * 3, "localized", 1, 0)
            for age in range(398, -1, -2)
        ]
        self.vehicles[number].deliver(PoseBatch(map=self.name, map_version=1, poses=rows))

    def merge(self, leading=lambda: True, **settings):
        settings = MergeSettings(**{"min_age_s": MIN_AGE_S} | settings)
        return MergeJob(self.site.engine, settings, self.metrics, leading).merge_map(self.name)

    def changes(self):
        return self.site.items(f"/maps/{self.name}/versions")[0]["changes"]


@pytest.fixture
def floor(site, new_vehicle, wall):
    return Floor(site, new_vehicle, wall(100))


def test_the_keeper_merges_by_itself_and_offers_the_result(tmp_path, wall):
    with open_site(tmp_path, merge={"interval_s": 0.1, "min_age_s": MIN_AGE_S}) as site:
        site.push_map("hall", wall(10))
        with ScriptedVehicle(site.add_vehicle("alone", "hall")) as vehicle:
            ahead = time.time() + 5000  # As in a fast replay.
            vehicle.deliver(sighting("hall", ahead - 300), sighting("hall", ahead), health(ahead, ahead))
            while vehicle.hear(MapOffer).version != 2:
                pass
        newest = site.items("/maps/hall/versions")[0]
        assert (newest["author"], newest["changes"]["added"], newest["changes"]["removed"]) == (
            "merge",
            30,
            0,
        )
        assert eventually(lambda: site.metric("fleetloc_merges_total", result="activated")) == 1


def test_a_merge_reads_only_the_tiles_with_news(floor):
    floor.see()
    assert [floor.merge(), floor.merge()] == ["activated", None]
    floor.see(x=65.0)
    assert floor.merge() == "activated"
    assert floor.metrics.registry.get_sample_value("fleetloc_merge_tiles_total") == 2
    change = floor.site.http.get(f"/api/v1/maps/{floor.name}/diff", params={"from": 1}).json()["changes"]
    assert (change["added"], change["removed"], change["altered"]) == (60, 0, 0)


def test_a_days_checks_are_merged_once_when_the_day_is_over(floor, wall):
    midnight, cells = floor.now // DAY_S * DAY_S, wall(100).cells()[:10]
    cells["weight"] = 0.5
    for vehicle, t in zip(floor.vehicles, (midnight - DAY_S / 2, midnight - 10), strict=False):
        data = checked(cells, True).to_bytes()
        vehicle.deliver(DeltaReport(t=t, map=floor.name, map_version=1, data=data))
    job = MergeJob(floor.site.engine, MergeSettings(min_age_s=MIN_AGE_S), floor.metrics, lambda: True)
    results = [job.merge_map(floor.name, FleetClock(midnight + s, {})) for s in (-5, -4, 5, 6, 200, 300)]
    # The late check is due once more when it is `min_age_s` old, and changes nothing then.
    assert results == ["unchanged", None, "activated", None, "unchanged", None]
    assert floor.changes() == {"added": 0, "removed": 0, "altered": 10, "reflectors": 0, "tiles": 1}


def test_the_reports_of_a_vehicle_with_wrong_ranges_do_not_count(floor):
    wrong = floor.vehicles[1]
    report = health(floor.now, floor.now)
    wrong.deliver(report.model_copy(update={"calibration": {"laser.scale.front": (0.03, 0.001)}}))
    assert [each["kind"] for each in eventually(lambda: floor.site.alerts(wrong.id))] == ["calibration_drift"]
    floor.see(by=(0, 1))
    assert floor.merge() == "unchanged"
    floor.see(by=(2,))
    assert floor.merge() == "activated"


def test_evidence_adds_up_over_merges(floor):
    floor.see(ages_s=[300])
    assert floor.merge() == "unchanged"
    floor.see(ages_s=[0])
    assert floor.merge() == "activated"


@pytest.mark.parametrize("error_s", [YEAR_S, 3600, -3600, -YEAR_S])
def test_one_wrong_clock_neither_ages_nor_prunes_evidence(floor, error_s):
    floor.see(ages_s=[10, 0])
    floor.vehicles[2].deliver(health(floor.now + error_s, floor.now + error_s))
    floor.see(ages_s=[-error_s], by=[2])
    assert floor.merge() == "unchanged"
    floor.see(ages_s=[300], by=[0])
    assert floor.merge() == "activated"


@pytest.mark.parametrize("settings", [{"auto_activate": False}, {"max_changed_cells": 20}])
def test_a_held_candidate_grows_until_it_is_approved(floor, settings):
    floor.see()
    assert floor.merge(**settings) == "pending"
    floor.see(x=65.0)
    assert floor.merge(**settings) == "pending"
    assert floor.site.states(floor.name) == ["active", "superseded", "pending"]
    assert floor.changes()["added"] == 60
    assert floor.site.decide(floor.name, "versions/2/approve").json()["version"] == 2  # The one looked at.
    assert floor.merge(**settings) == "pending"
    assert floor.changes()["added"] == 30


@pytest.mark.parametrize(("auto", "route"), [(False, "versions/2/reject"), (True, "rollback")])
def test_a_change_that_was_turned_down_needs_fresh_evidence(floor, auto, route):
    floor.see()
    floor.merge(auto_activate=auto)
    floor.site.decide(floor.name, route).raise_for_status()
    floor.see(ages_s=[0])
    assert floor.merge() == "unchanged"
    assert floor.site.states(floor.name) == ["active", "rejected"]
    floor.see()
    assert floor.merge() == "activated"


def test_a_push_voids_older_evidence_however_late_it_comes(floor, wall):
    floor.see()
    floor.site.push_map(floor.name, wall(50))
    floor.see()
    assert floor.merge() is None
    floor.see(version=2)
    assert floor.merge() == "activated"


def test_a_push_during_a_merge_wins(floor, wall):
    job = MergeJob(floor.site.engine, MergeSettings(min_age_s=MIN_AGE_S), floor.metrics, lambda: True)
    compute = job._merge
    job._merge = lambda task: (compute(task), floor.site.push_map(floor.name, wall(50)))[0]
    floor.see()
    assert job.merge_map(floor.name) == "outdated"
    assert floor.site.http.get(f"/api/v1/maps/{floor.name}").json()["hash"] == wall(50).manifest().hash


def test_a_server_that_lost_the_lead_writes_nothing(floor):
    floor.see()
    assert [floor.merge(leading=lambda: False), floor.merge()] == ["outdated", "activated"]


def test_old_evidence_is_pruned(floor):
    floor.see(ages_s=[2000, 1500, 0], by=[0])
    floor.merge(window_s=1000)
    assert floor.site.sql("SELECT t FROM deltas WHERE map = :name", name=floor.name) == [(floor.now,)]


def test_a_parked_vehicle_is_not_added(floor):
    floor.drive(2, lambda _: 1.5, -3.3)
    floor.see(length_m=1.0)
    assert floor.merge() == "unchanged"
    floor.see(x=65.0, length_m=1.0)  # The like of it where nobody parks
    assert (floor.merge(), floor.changes()["added"]) == ("activated", 10)


def test_short_silent_visits_count_against_a_change_however_long_the_deltas_span(floor):
    floor.see(ages_s=(40 * 3600, 0), length_m=1.0)
    floor.see(ages_s=(40 * 3600, 0), length_m=1.0, x=65.0)  # The like of it where nobody passes
    # Each drive ends out of sight, and is over within one step of the sparse track.
    for start in floor.now - 20 - 3600 * np.arange(6)[::-1]:
        rest = 0, (0,) * 6, (0,) * 3, "localized", 1, 0
        rows = [PoseRow(start + s, 1.5, 2.5 * s - 1.5, *rest) for s in range(5)]
        floor.vehicles[2].deliver(PoseBatch(map=floor.name, map_version=1, poses=rows))
    assert (floor.merge(), floor.changes()["added"]) == ("activated", 10)


def test_a_lone_claim_changes_nothing_and_names_its_vehicle_while_it_stands(floor, wall):
    liar, site = floor.vehicles[0].id, floor.site
    for number in (1, 2):
        floor.drive(number, lambda age: age % 40 / 5, 0.0)
    floor.see(by=[0], length_m=5.0)
    assert floor.merge(min_vehicles=1) == "unchanged"
    floor.see(by=[1], x=65.0, ages_s=[0])
    assert floor.merge(min_vehicles=1) == "unchanged"
    assert [each["vehicle"] for each in site.items(f"/maps/{floor.name}/suspects")] == [liar]
    (alert,) = eventually(lambda: [each for each in site.alerts(liar) if each["kind"] == "divergence"])
    assert "map reports" in alert["reason"]
    site.push_map(floor.name, wall(50))
    floor.merge()
    eventually(lambda: all(each["closed_at"] for each in site.alerts(liar) if each["kind"] == "divergence"))


def test_a_person_locks_reviews_and_pulls_a_map_by_command(floor, cli, tmp_path):
    def run(*arguments):
        result = cli("map", *arguments, env=floor.site.env)
        assert (result.returncode, result.stderr) == (0, "")
        return result.stdout

    run("lock", floor.name, "dock", "--corners=-1,-5,3,0")
    floor.see()
    floor.merge(auto_activate=False)
    assert "10 cells added" in run("diff", floor.name, 2, "--out", tmp_path / "diff.png")
    run("unlock", floor.name, "dock")
    floor.merge(auto_activate=False)
    run("approve", floor.name, 3, "--reason", "new [b]fence")
    assert "new [b]fence" in run("versions", floor.name)
    assert "version 3, 1,030 cells" in run("pull", floor.name, "--out", tmp_path / "now.flmap")
    run("export", tmp_path / "now.flmap", "--out", tmp_path / "now.yaml")
    assert {each.name for each in tmp_path.iterdir()} == {"diff.png", "now.flmap", "now.yaml", "now.pgm"}


def test_a_wall_past_the_limit_of_the_maps_extent_is_not_added_and_blocks_no_other_change(floor):
    floor.see(x=5000.0, y=5000.05)
    assert floor.merge() == "unchanged"
    floor.see()
    assert (floor.merge(), floor.changes()["added"]) == ("activated", 30)
