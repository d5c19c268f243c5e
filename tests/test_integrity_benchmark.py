"""Each figure of the integrity suite must go bad on a bad localizer."""

import argparse
import csv
import math
import sys
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from benchmarks.__main__ import main
from benchmarks.integrity import _track, fleet, stock
from benchmarks.integrity._cache import SIMULATOR, cached
from benchmarks.integrity._case import Case, Target
from benchmarks.integrity._command import parse_seeds
from benchmarks.integrity._figures import Figures, exemption, verdict
from benchmarks.integrity._racking import Racking
from benchmarks.integrity._recorded import reference_at, restart_driver
from benchmarks.integrity._simulated import localize
from benchmarks.integrity._track import Events, Mark, follow
from fleet.geometry import Pose
from fleet.maps.flmap import write_flmap
from fleetloc.sim import Kind, World, ideal_map
from fleetloc.sim.racking import Site, Style, drive, forklift, named_faults

STRICT = Target(rms_m=0.005, localized=0.995, median_bound_m=0.05, drivable=0.95, worst_m=0.5)
QUIET = Events()


@pytest.fixture(autouse=True)
def _own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("FLEETLOC_BENCHMARK_CACHE", str(tmp_path / "cache"))


def track(during=(0, 0), events=QUIET, **bad):
    """40 s at 50 Hz beside a vehicle that stands at the origin. The poses are good except `during`."""

    def estimates():
        for at_s in np.arange(2000) / 50:
            fields = {"x": 0.002, "bound": 0.02, "state": "localized"} | (
                bad if during[0] <= at_s < during[1] else {}
            )
            yield (
                at_s,
                at_s,
                SimpleNamespace(pose=(fields.pop("x"), 0, 0), match=1, epoch=0, reason="", **fields),
            )

    return follow(estimates(), lambda stamps: np.zeros((len(stamps), 2)), events, math.inf)


def missed(tracks, target=STRICT):
    said, met = verdict(Figures.of(tracks), target)
    bold = " | ".join(said.split("**")[1::2])
    assert met == (not bold)
    return bold


@pytest.mark.parametrize(
    ("during", "bad", "said"),
    [
        ((0, 0), {}, ""),
        ((0, 40), {"x": 0.006}, "6.0 mm RMS"),
        ((0, 1), {"state": "odometry_only"}, "97.5% localized"),
        ((0, 4), {"state": "lost"}, "90.0% localized | 90.0% drivable"),
        ((0, 40), {"bound": 0.06}, "median bound 60.0 mm"),
        ((5, 5.1), {"x": 0.03}, "over bound 0.25%"),
        ((5, 5.1), {"bound": math.nan}, "median bound n/a | over bound 0.25%"),
        ((5, 5.1), {"x": 0.6, "state": "lost"}, "worst of all 0.60 m"),
    ],
)
def test_a_bad_localizer_misses_the_figure_that_it_spoils(during, bad, said):
    assert missed([track(during, **bad)]) == said


@pytest.mark.parametrize("state", ["localized", "odometry_only"])
def test_one_long_run_over_the_bound_is_not_hidden_by_many_good_runs(state):
    assert missed([track((5, 5.7), x=3.0, state=state), *[track()] * 19], Target()) == "for 0.68 s"


def test_a_pose_that_is_not_a_number_is_over_its_bound():
    assert "over bound" in missed([track((5, 6), x=math.nan)], Target())


def test_a_localizer_that_stays_lost_misses_only_once_the_scans_can_tell():
    def lost(told_s):
        return missed([track((5, 30), Events(told_s=told_s), state="lost")], Target())

    assert (lost(10), lost(20), lost(math.inf)) == ("recovered 50.0%", "", "")


def test_only_the_exempt_seconds_are_forgiven_and_they_are_reported():
    events = Events(exempt=Mark("exempt", 10, 16))
    prompt, late = (track((10, until_s), events, x=5.5) for until_s in (14, 17))
    assert missed([prompt], Target()) == ""
    assert "for 0.98 s" in missed([late], Target())
    assert "exempt for a median 6.0 s" in exemption([prompt])
    assert "over bound for a median 4.0 s" in exemption([prompt])


def test_a_reference_excuses_only_its_own_error():
    near, far = (track((0, 40), Events(reference_m=0.1), x=each) for each in (0.11, 0.13))
    assert (near.over.any(), far.over.all()) == (False, True)


def test_a_search_that_never_ends_is_stopped_and_misses():
    def endless():
        yield (
            0.0,
            0.0,
            SimpleNamespace(pose=(0, 0, 0), bound=1, state="starting", match=0, epoch=0, reason=""),
        )
        while True:
            pass

    stopped = follow(endless(), lambda stamps: np.zeros((len(stamps), 2)), QUIET, limit_s=0.1)
    assert len(stopped.seconds) == 1
    assert missed([stopped], Target()) == "1 stopped as slower than real time"


def test_plain_aisles_tell_nothing_until_an_end_is_in_range():
    def events(fault, range_max_m):
        site, faults = Site(0, Style.PLAIN, people=0), named_faults([fault], 0)
        run = drive(site, duration_s=50, faults=faults, vehicle=forklift(range_max_m=range_max_m))
        return faults[0], Racking().events(site, run)

    spin, far_sighted = events("spin", 30)
    assert far_sighted.told_s == pytest.approx(spin.until_s, abs=0.01)
    assert events("spin", 6)[1].told_s > spin.until_s + 15
    assert events("carried-bay", 6)[1].exempt is None
    hop, hopped = events("carried-aisle", 6)
    assert hopped.exempt.from_s == hop.at_s < hopped.exempt.until_s - 20


@pytest.mark.parametrize(("style", "tells"), [(Style.RACKING, True), (Style.SYMMETRIC, False)])
def test_stock_does_not_tell_the_ends_of_a_symmetric_hall_apart(style, tells):
    site = Site(2, style, people=0)
    assert math.isfinite(Racking(told_start=False).events(site, drive(site, duration_s=20)).told_s) == tells


def test_a_simulated_drive_reaches_the_localizer_unharmed_and_a_shifted_map_shows(tmp_path):
    run, figures = drive(Site(1, people=0), duration_s=5), []
    for shift_m in (0.0, 0.1):
        world = World(run.world.floor)
        for name, item in run.world.items().items():
            world.add(name, replace(item, pose=Pose(shift_m).compose(item.pose)))
        write_flmap(tmp_path / "map.flmap", ideal_map(world, kinds=tuple(Kind)))
        figures.append(Figures.of([localize("five seconds", run, tmp_path / "map.flmap", QUIET)]))
    assert figures[0].rms_m < 0.02
    assert figures[0].drivable > 0.9
    assert figures[1].rms_m == pytest.approx(0.1, abs=0.02)


def test_a_restart_leaves_a_silence_and_an_odometry_that_falls_from_4_m_to_zero():
    places = np.cumsum([0.0 if 14 <= second <= 16 else 0.5 for second in range(30)])
    lines = [f"FLASER 1 2.0 {x} 7 0 {x} 7 0 {100 + t} host {t}".split() for t, x in enumerate(places)]
    assert restart_driver(lines, 0.0) == 114
    x, y, _, stamps = np.array([each[-6:-2] for each in lines], float).T
    assert (x[14], x[15], x[17], y.max(), stamps[15] - stamps[14]) == (4, 0, 0.5, 0, 6)


def test_a_reference_is_interpolated_only_across_short_gaps():
    reference = np.array([[0.0, 0, 0, 0], [0.2, 2, 0, 0], [3.0, 9, 0, 0]])
    x = reference_at(reference, np.array([-0.1, 0.1, 1.0, 3.0, 3.1]))[:, 0]
    np.testing.assert_allclose(x, [np.nan, 1, np.nan, 9, np.nan])


def test_the_cache_makes_a_file_again_only_for_another_recipe_or_other_code():
    made = []
    for recipe, sources in (
        ("a", SIMULATOR),
        ("a", SIMULATOR),
        ("b", SIMULATOR),
        ("a", ("fleet/maps/*.py",)),
    ):
        cached(recipe, ".txt", sources, made.append)
    assert len(made) == 3


def test_seeds_are_ranges_and_lists():
    assert parse_seeds("7,0-2") == [0, 1, 2, 7]
    for text in ("", "3-1", "-1", "a"):
        with pytest.raises(argparse.ArgumentTypeError):
            parse_seeds(text)


def wrong_with_seed_1(seed):
    return track((10, 10 + seed), Events((Mark("spin", 10, 11),)), x=1.0)


@pytest.mark.parametrize(
    ("arguments", "status", "said"),
    [
        ("--seeds 0", 0, "| met |"),
        ("--seeds 0-1 --per-seed --jobs 2", 1, "`fake` seed 1, spin at 10.0 to 11.0 s"),
        ("--cases other", 1, "no case is called other; use any of fake"),
    ],
)
def test_the_command_prints_a_row_and_fails_on_a_miss(monkeypatch, capsys, arguments, status, said):
    monkeypatch.setattr(stock, "CASES", [Case("fake", "a stand-in", wrong_with_seed_1)])
    monkeypatch.setattr(sys, "argv", ["benchmarks", "integrity", "stock", *arguments.split()])
    assert main() == status
    assert said in capsys.readouterr().out


def test_a_dump_has_a_row_for_each_pose_with_the_faults_marked(tmp_path):
    _track.write_csv(tmp_path / "run.csv", wrong_with_seed_1(1))
    rows = list(csv.DictReader((tmp_path / "run.csv").read_text().splitlines()))
    assert len(rows) == 2000
    assert [rows[510][each] for each in ("t", "error", "over", "marks")] == ["10.2000", "1.0000", "1", "spin"]
    assert (rows[600]["over"], rows[600]["marks"]) == ("0", "")


@pytest.mark.parametrize(
    ("kept_mm", "met"),
    [
        ((5, 5, 5), [True] * 4),
        ((7, 5, 5), [True, False, True, True]),
        ((5, 5, 11), [False, True, True, False]),
    ],
)
def test_the_fleets_map_misses_where_it_is_worse_than_day_one_allows_or_than_the_frozen_map(kept_mm, met):
    def poses(errors_mm):
        return np.column_stack([range(3), np.divide(errors_mm, 1000), np.ones(3)])

    result = fleet.Result(poses((5, 5, 5)), poses((10, 10, 10)), poses(kept_mm), 20, 20, 0)
    assert [row.met for row in fleet.COMPARISONS[0].rows([result], "")] == [*met, None]
