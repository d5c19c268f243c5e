import hashlib
import math
import re
import secrets
import time
from urllib.parse import urlsplit

import numpy as np
import pytest
from paho.mqtt import publish
from playwright.sync_api import expect

from fleet.maps.cells import cells_from_points, means
from fleet.maps.reflector import Reflector
from fleet.maps.site_map import SiteMap
from fleet.wire.commands import Action, Command, Confirmation, Result
from fleet.wire.delivery import Envelope
from fleet.wire.reports import Health, PoseBatch, PoseRow, SensorHealth
from fleet.wire.status import Status
from fleet.wire.topics import up_topic
from tests.support.browser import chromium, strict_page
from tests.support.scripted_vehicle import ScriptedVehicle, pose_batch
from tests.support.site import eventually, open_site

WALL, UNSEEN_REFLECTOR, LOCALIZED, FLOOR = "cell", "muted", "good", "floor"
MARKUP = "<img src=x><b>front</b>"

PAINTED = """([column, row, name]) => {
    const canvas = document.getElementById("map");
    const pixel = [...canvas.getContext("2d").getImageData(column, row, 1, 1).data];
    const hex = "#" + pixel.slice(0, 3).map((each) => each.toString(16).padStart(2, "0")).join("");
    return (pixel[3] ? hex : "") === (name ? getComputedStyle(canvas).getPropertyValue(`--${name}`) : "");
}"""


def hall(*more):
    """Two walls from (100, 50), far from the origin and unlike their mirror image, and a reflector."""
    south = [(x, 50.05) for x in np.arange(100.05, 120, 0.1)]
    west = [(100.05, y) for y in np.arange(50.05, 60, 0.1)]
    reflectors = [Reflector(id=MARKUP, x=117, y=58)]
    return SiteMap.from_cells(cells_from_points(np.array(south + west + list(more))), reflectors=reflectors)


def send(link, report):
    envelope = Envelope(stream=secrets.token_hex(8), seq=0, sent=time.time(), data=report.encode())
    messages = [
        (up_topic(link.site, link.vehicle, Status.kind), Status(online=True).encode(), 1, False),
        (up_topic(link.site, link.vehicle, report.kind), envelope.encode(), 1, False),
    ]
    address = urlsplit(link.broker)
    login = {"username": link.username, "password": link.password}
    publish.multiple(messages, address.hostname, address.port, auth=login)


def place(link, x, y, yaw=0.0, covariance=(1e-4, 0, 0, 1e-4, 0, 1e-4), state="localized", bounds=None):
    row = PoseRow(round(time.time(), 6), x, y, yaw, covariance, (0, 0, 0), state, 1.0, 0)
    send(link, PoseBatch(poses=[row], bounds=bounds))


def press(within, name):
    within.get_by_role("button", name=name, exact=True).click()


class Floor:
    """Finds places on the canvas as a user would, from the coordinates shown for the pointer."""

    def __init__(self, page):
        self.page = page

    @property
    def box(self):
        return self.page.locator("#map").bounding_box()

    def under(self, column, row):
        box = self.box
        self.page.mouse.move(box["x"] + column, box["y"] + row)
        return np.array(re.findall(r"-?\d+\.\d+", self.page.inner_text("#cursor")), float)

    def pixel(self, x, y):
        self.page.evaluate("new Promise(requestAnimationFrame)")
        near, far = self.under(100, 100), self.under(700, 300)
        return 100 + (np.array([x, y]) - near) / (far - near) * (600, 200)

    def click(self, x, y):
        self.under(*self.pixel(x, y))
        self.page.mouse.down()
        self.page.mouse.up()

    def shows(self, x, y, colour):
        return self.page.evaluate(PAINTED, [*self.pixel(x, y).tolist(), None if colour == FLOOR else colour])


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    with open_site(tmp_path_factory.mktemp("site"), alerts={"offline_after_s": 600}) as site:
        site.push_map("hall", hall())
        yield site


@pytest.fixture
def page(browser):
    with strict_page(browser) as page:
        yield page


@pytest.fixture
def failing_page(browser):
    with strict_page(browser, requests_may_fail=True) as page:
        yield page


@pytest.fixture
def floor(page, site):
    page.goto(f"{site.url}/#token={site.token}")
    expect(page.locator("#connection")).to_have_text("Live")
    expect(page.locator("#map-note")).to_be_hidden()
    return Floor(page)


def test_only_a_known_token_signs_in_and_it_lasts_until_signing_out(failing_page, site):
    page = failing_page
    page.goto(site.url)
    for wrong in ("wrong", "ключ"):
        page.get_by_label("Access token").fill(wrong)
        page.keyboard.press("Enter")
        expect(page.get_by_text("does not accept this token")).to_be_visible()
    page.get_by_label("Access token").fill(f" {site.token} ")
    page.keyboard.press("Enter")
    expect(page.locator("#connection")).to_have_text("Live")
    page.reload()
    page.get_by_role("button", name="Sign out").click()
    page.reload()
    expect(page.get_by_label("Access token")).to_be_visible()
    expect(page.locator("#room")).to_be_hidden()


def test_the_map_is_drawn_in_its_frame_and_pans_and_zooms(floor, site):
    page = floor.page
    assert site.token not in page.url
    assert floor.shows(113.55, 50.05, WALL)
    assert floor.shows(100.05, 57.55, WALL)
    assert floor.shows(117, 58, UNSEEN_REFLECTOR)
    assert floor.shows(113.55, 59.7, FLOOR)
    assert floor.pixel(110, 59)[1] < floor.pixel(110, 51)[1]

    grabbed = floor.under(300, 300)
    page.mouse.down()
    floor.under(380, 260)
    page.mouse.up()
    assert floor.pixel(*grabbed) == pytest.approx((380, 260), abs=1)

    width_m = floor.under(700, 260)[0] - floor.under(380, 260)[0]
    page.mouse.wheel(0, -300)
    eventually(lambda: floor.under(700, 260)[0] - floor.under(380, 260)[0] < 0.6 * width_m)
    assert floor.pixel(*grabbed) == pytest.approx((380, 260), abs=2)
    page.get_by_role("button", name="Fit").click()
    assert floor.shows(117, 58, UNSEEN_REFLECTOR)


def test_a_bound_is_rounded_up_drawn_and_plotted(floor, site):
    link = site.add_vehicle("tug-0", "hall")
    row = floor.page.locator("#vehicles button", has_text="tug-0")
    around = [(114 + 1.5 * math.cos(turn), 53 + 1.5 * math.sin(turn)) for turn in np.arange(6) / 5]
    place(link, 114, 53, bounds=[0.04201])
    expect(row).to_contain_text("within 4.3 cm")
    assert all(floor.shows(x, y, FLOOR) for x, y in around)
    place(link, 114, 53, bounds=[1.5])
    expect(row).to_contain_text("within 1.5 m")
    assert not all(floor.shows(x, y, FLOOR) for x, y in around)
    row.click()
    expect(floor.page.locator("#plots")).to_contain_text(re.compile(r"Error bound \(99.9%\)\s*1.5 m"))
    place(link, 103, 58, bounds=[0.01])  # Out of the other tests' way.


def test_persistence_colours_the_cells_on_request_and_has_a_legend(page, tmp_path):
    cells = hall().cells()
    xs = means(cells)[:, 0]
    cells["weight"] = np.select([xs > 115, xs > 110, xs > 105], [0.2, 0.7, 0.9], 1.0)
    with open_site(tmp_path) as site:
        site.push_map("hall", SiteMap.from_cells(cells))
        page.goto(f"{site.url}/#token={site.token}")
        expect(page.locator("#connection")).to_have_text("Live")
        expect(page.locator("#map-note")).to_be_hidden()
        floor, legend = Floor(page), page.get_by_text("Stays in place")
        expect(legend).to_be_hidden()
        press(page, "Persistence")
        expect(legend).to_be_visible()
        assert floor.shows(117.55, 50.05, "stock")
        assert floor.shows(112.55, 50.05, "unproven")
        assert floor.shows(107.55, 50.05, "structure")
        assert floor.shows(100.05, 57.55, "structure")  # Nobody has judged this wall, so its shape does.
        page.keyboard.press("p")
        expect(legend).to_be_hidden()
        assert floor.shows(117.55, 50.05, WALL)
        page.goto("about:blank")


def test_a_vehicle_shows_with_its_heading_and_ellipse_and_is_followed(floor, site):
    link = site.add_vehicle("tug-1", "hall")
    row = floor.page.locator("#vehicles button", has_text="tug-1")
    expect(row).to_contain_text("No pose yet")

    place(link, 111, 55, math.pi / 2, covariance=(0.5, 0.49, 0, 0.5, 0, 1e-4))
    expect(row).to_contain_text("x 111.00, y 55.00 m · 90° · ±2.4 m")
    assert floor.shows(111, 55.13, LOCALIZED)
    assert not floor.shows(111, 54.82, LOCALIZED)  # The notch in the arrow's tail
    assert not floor.shows(109.7, 53.7, FLOOR)
    assert floor.shows(112.3, 53.7, FLOOR)

    row.click()
    place(link, 105, 52, state="odometry_only")
    expect(row).to_contain_text("odometry only")
    assert floor.pixel(105, 52) == pytest.approx((floor.box["width"] / 2, floor.box["height"] / 2), abs=1)
    press(floor.page, "Close the vehicle")
    assert floor.pixel(110, 55) == pytest.approx((floor.box["width"] / 2, floor.box["height"] / 2), abs=3)


def test_on_a_wall_the_marks_grow_and_the_pointer_still_finds_its_place(browser, site):
    place(site.add_vehicle("tug-6", "hall"), 103, 57)
    with strict_page(browser, viewport={"width": 3000, "height": 900}) as page:
        page.goto(f"{site.url}/#token={site.token}")
        floor = Floor(page)
        expect(page.locator("#map-note")).to_be_hidden()
        eventually(lambda: floor.shows(103.16, 57, LOCALIZED))  # Past the tip of a laptop's arrow.
        floor.click(103, 57)
        expect(page.locator("#vehicle-name")).to_have_text("tug-6")


def test_an_alert_shows_names_as_text_and_is_acknowledged_and_kept(floor, site):
    link, now = site.add_vehicle("tug-2", "hall"), time.time()

    def report(t, last_scan):
        scanner = SensorHealth(kind="laser", name=MARKUP, last=last_scan, last_nonempty=last_scan)
        send(link, Health(t=t, started=now - 60, state="odometry_only", sensors=[scanner]))

    report(now, now - 5)
    alerts = floor.page.locator("#alerts")
    expect(alerts).to_contain_text("tug-2: laser outage")
    expect(alerts).to_contain_text(MARKUP)
    assert floor.page.locator("img, b").count() == 0
    alert = alerts.locator("li", has_text="tug-2: laser outage")
    press(alert, "Acknowledge")
    expect(alert).to_contain_text("acknowledged by admin")
    assert site.alerts("tug-2")[0]["acknowledged_by"] == "admin"
    for later_s in (5, 10):
        report(now + later_s, now + later_s)
    expect(alert).to_be_hidden()
    press(floor.page, "Alert history")
    expect(floor.page.locator("#history li", has_text="tug-2: laser outage")).to_contain_text("closed")


def test_a_pose_that_is_pointed_at_reaches_the_vehicle(floor, site):
    page, link = floor.page, site.add_vehicle("tug-3", "hall")
    with ScriptedVehicle(link) as vehicle:
        place(link, 110, 55)
        page.keyboard.press("/")
        page.keyboard.type("tug-3 localized")
        expect(page.locator("#vehicles li")).to_have_count(1)
        page.locator("#vehicles button").click()
        press(page, "Set pose")
        floor.click(108, 54)
        floor.click(108, 57)
        press(page, "Send pose")
        command = vehicle.hear(Command)
        assert (command.action, command.map) == (Action.SET_POSE, "hall")
        assert command.pose == pytest.approx((108, 54, math.pi / 2), abs=0.1)
        vehicle.say(Confirmation(id=command.id, result=Result.DONE))
        expect(page.locator("#command")).to_contain_text("the vehicle has taken it")


def test_the_slider_goes_back_along_the_track_and_it_exports(floor, site):
    page, link, now = floor.page, site.add_vehicle("tug-4", "hall"), round(time.time())
    for age_s, x in ((20, 103), (10, 106), (0, 109)):
        send(link, pose_batch(now - age_s, x=x))
    page.locator("#vehicles button", has_text="x 109.00").click()
    expect(page.locator("#plots")).to_contain_text("0.30 m/s")
    page.get_by_label("Time").press("Home")
    expect(page.locator("#vehicle-pose")).to_contain_text("x 103.00")
    with page.expect_download() as download:
        press(page, "Export as TUM")
    assert np.loadtxt(download.value.path())[:, 1] == pytest.approx([103, 106, 109])


def test_a_version_is_compared_and_rolled_back_and_a_zone_is_locked(floor, site):
    page = floor.page
    site.push_map("yard", hall())
    site.push_map("yard", hall((110.05, 55.05)))
    page.locator("#map-name").select_option("yard")
    press(page, "Map")
    page.get_by_role("button", name="Version 2").click()
    eventually(lambda: floor.shows(110.05, 55.05, "added"))
    press(page, "Roll back")
    page.get_by_label("Reason").fill(MARKUP)
    page.keyboard.press("Enter")
    expect(page.locator("#versions")).to_contain_text(MARKUP)
    assert site.states("yard") == ["active", "rejected"]
    assert page.locator("img, b").count() == 0

    press(page, "Lock a zone")
    press(page, "Continue")
    page.get_by_label("Name", exact=True).fill("dock")
    page.get_by_label("Corners").fill("102,52 here")
    press(page, "Lock")
    expect(page.locator("#question-fault")).to_contain_text("give two or more corners")
    page.get_by_label("Corners").fill("102, 52 105,54")
    press(page, "Lock")
    expect(page.locator("#zones")).to_contain_text("dock")
    assert site.items("/maps/yard/zones")[0]["polygon"] == [[102, 52], [105, 52], [105, 54], [102, 54]]


def test_a_viewer_sees_no_control_that_writes(page, site):
    token, link, now = secrets.token_hex(32), site.add_vehicle("tug-5", "hall"), time.time()
    insert = "INSERT INTO tokens (hash, name, role) VALUES (:hash, 'wall', 'viewer') RETURNING name"
    site.sql(insert, hash=hashlib.sha256(token.encode()).digest())
    scanner = SensorHealth(kind="laser", name="front", last=now - 5, last_nonempty=now - 5)
    send(link, Health(t=now, started=now - 60, state="odometry_only", sensors=[scanner]))
    page.goto(f"{site.url}/#token={token}")
    page.get_by_role("button", name="tug-5: laser outage").click()
    expect(page.locator("#vehicle-name")).to_have_text("tug-5")
    writes = page.get_by_role("button", name=re.compile("^(Acknowledge|Set pose|Relocalize|Roll back|Lock)"))
    assert writes.count() == 0
    press(page, "Map")
    expect(page.locator("#versions")).to_contain_text("Version 1")
    assert writes.count() == 0


def test_a_demo_offers_its_faults_as_buttons(page, site):
    faults = {"items": [{"kind": "wheel_slip", "label": MARKUP}]}
    injected = {"subject": "tug-9", "alert": "divergence"}
    page.route("**/v1/me", lambda route: route.fulfill(json={"name": "a", "role": "admin", "demo": True}))
    page.route("**/demo/faults**", lambda route: route.fulfill(json=faults))
    page.route("**/demo/faults/*", lambda route: route.fulfill(json=injected))
    page.goto(f"{site.url}/#token={site.token}")
    page.get_by_text("Inject a fault").click()
    with page.expect_request("**/demo/faults/wheel_slip") as injection:
        press(page, MARKUP)
    assert injection.value.method == "POST"
    expect(page.locator("#notice")).to_contain_text("(tug-9). Expect the alert “divergence”")


def test_an_empty_site_says_so_and_the_page_outlasts_a_restart(failing_page, tmp_path):
    page = failing_page
    with open_site(tmp_path) as site:
        page.goto(f"{site.url}/#token={site.token}")
        for hint in ("No vehicles yet", "No open alerts", "No map yet"):
            expect(page.get_by_text(hint)).to_be_visible()
    expect(page.get_by_text("No news from the server")).to_be_visible()
    with open_site(tmp_path, port=urlsplit(site.url).port) as site:
        site.push_map("hall", hall())
        expect(page.locator("#outage")).to_be_hidden()
        expect(page.locator("#map-name")).to_have_text("hall, version 1")
        eventually(lambda: Floor(page).shows(117, 58, UNSEEN_REFLECTOR))
