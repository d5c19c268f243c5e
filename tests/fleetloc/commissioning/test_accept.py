"""`fleetloc accept` on simulated drives, and its page in a browser."""

import json

import numpy as np
import pytest

from edge.maps.prepared import PreparedMap
from fleet.geometry import Pose
from fleet.maps.cells import cells_from_points
from fleet.maps.flmap import write_flmap
from fleet.maps.persistence import STOCK
from fleet.maps.site_map import SiteMap
from fleet.states import State
from fleet.vehicle import VehicleSettings
from fleetloc.commissioning.acceptance.drive import Drive
from fleetloc.commissioning.acceptance.limits import Limits
from fleetloc.commissioning.acceptance.page import page
from fleetloc.commissioning.acceptance.reflector_places import ReflectorPlanner
from fleetloc.commissioning.acceptance.report import judge
from fleetloc.commissioning.acceptance.stop_survey import SurveyedStop
from fleetloc.sim import Route, Simulation, corridor, ideal_map, reflector
from fleetloc.sim.dataset import write_dataset
from tests.support import hall
from tests.support.browser import chromium, strict_page
from tests.support.made_up_drive import between, corridor_map, report_of, shuttle, truth_of

MARKUP = '<img src=x onerror="alert(1)"></td></title>&amp; $\\frac$ Übergabe'


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    """A folder with 12 m of driving to a stop, and the arguments that name its files."""
    folder = tmp_path_factory.mktemp("accept")
    route = Route(Pose(*hall.HALL.junction(0, 0))).wait(1.5).straight(12).wait(1.5)
    write_dataset(folder, Simulation(hall.HALL.world(), route.trajectory()))
    (folder / "stops.csv").write_text(f"id,x,y\nEnd,{route.end.x},{route.end.y}\n")
    return folder, (folder / "bag", f"--start={(folder / 'start.txt').read_text().strip()}")


def test_a_good_drive_passes(cli, recorded):
    folder, drive = recorded
    given = ("--reference", folder / "reference.tum", "--stops", folder / "stops.csv", "--max-error", 0.01)
    done = cli(
        "accept", *drive, "--map", folder / "map.flmap", *given, "--out", folder / "good.html", "--json"
    )
    facts = json.loads(done.stdout)
    assert (done.returncode, done.stderr, facts["passed"]) == (0, "", True)
    assert facts["checks"]["stop_error"] == {
        "value": pytest.approx(0, abs=0.005),
        "limit": 0.01,
        "result": "pass",
    }
    assert facts["driven_m"] == pytest.approx(12, abs=0.3)
    assert "<strong>Passed</strong>" in (folder / "good.html").read_text()


def test_the_map_of_another_place_fails_and_the_page_is_still_written(cli, recorded):
    folder, drive = recorded
    write_flmap(folder / "other.flmap", corridor_map())
    done = cli("accept", *drive, "--map", folder / "other.flmap", "--out", folder / "wrong.html")
    assert (done.returncode, done.stderr) == (1, "")
    assert "Check that this is the map of the place" in done.stdout
    assert "<strong>Failed</strong>" in (folder / "wrong.html").read_text()


def test_bad_input_is_refused_and_leaves_an_earlier_report(cli, recorded):
    folder, drive = recorded
    (out := folder / "earlier.html").write_text("signed")
    done = cli("accept", *drive, "--map", folder / "map.flmap", "--stops", folder / "start.txt", "--out", out)
    assert (done.returncode, done.stderr.count("\n"), out.read_text()) == (2, 1, "signed")


def test_the_proposed_reflectors_narrow_the_bound_in_a_plain_corridor():
    world, calibrated = corridor(100), VehicleSettings(self_calibrate_lasers=False)
    route = Route(Pose(40, 0.6, 0.013)).wait(1.5).straight(12).trajectory()

    def judged():
        site_map, simulation = ideal_map(world), Simulation(world, route)
        run = hall.drive(simulation, PreparedMap(site_map), settings=calibrated)
        return judge(Drive.of((each.time, each) for each in run.estimates), site_map, Limits())

    plain = judged()
    assert plain.checks["bound"].result == "fail"
    places = {place for each in plain.weak_spots for place in each.reflectors}
    assert 2 <= len(places) <= 6
    for number, place in enumerate(places):
        world.add(f"proposed-{number}", reflector(place))
    assert judged().checks["bound"].value < plain.checks["bound"].value / 10


def test_no_reflector_is_proposed_on_stock_behind_it_or_in_the_lane():
    def line(y, first_m, last_m):
        return np.column_stack([x := np.arange(first_m, last_m, 0.02), np.full(len(x), y)])

    stock = cells_from_points(np.vstack([line(1.05, -10, 0.5), line(1.05, 1.5, 10)]))
    stock["weight"] = STOCK
    others = cells_from_points(np.vstack([line(2.05, -10, 10), line(-0.55, 0, 0.1), line(-5.05, -10, 10)]))
    track = line(0, -1, 1)
    poses, need = np.pad(track, ((0, 0), (0, 1))), np.ones(len(track))
    planner = ReflectorPlanner(SiteMap.from_cells(np.concatenate([stock, others])), track)
    assert {y for _, y in planner.propose(poses, need)} == {-5.05}
    racks = ReflectorPlanner(SiteMap.from_cells(stock), track)
    assert racks.propose(poses, need) == []
    assert {y for _, y in racks.propose(poses, need, on_stock=True)} == {1.05}
    assert ReflectorPlanner(SiteMap(), track).propose(poses, need) == []


def test_the_page_stands_alone_prints_and_keeps_users_text_as_text(tmp_path):
    survey = [SurveyedStop(MARKUP, 15.0, 0.07), SurveyedStop("W" * 200, 1.0, 1.0)]
    spoil = between(9, 10, state=State.LOST, reason=MARKUP)
    report = report_of(spoil=spoil, reference=truth_of(shuttle()), survey=survey)
    (path := tmp_path / "report.html").write_bytes(page(report, MARKUP, {"Recording": f"{MARKUP}\udcff.bag"}))
    with chromium() as browser, strict_page(browser, viewport={"width": 680, "height": 900}) as tab:
        requests = []
        tab.on("request", lambda each: requests.append(each.url))
        tab.goto(path.as_uri())
        assert [each for each in requests if not each.startswith("data:")] == [path.as_uri()]
        assert tab.title().endswith(MARKUP)
        assert tab.inner_text("body").count(MARKUP) == 4
        assert tab.evaluate("[...document.images].map(each => each.naturalWidth > 0)") == [True, True]
        assert tab.locator(".stops .badge").all_inner_texts() == ["Fail", "Not visited", "Not judged"]
        tab.emulate_media(media="print")
        assert tab.evaluate("document.documentElement.scrollWidth") <= 680  # The text's width on A4.
        assert tab.pdf(format="A4").startswith(b"%PDF")
