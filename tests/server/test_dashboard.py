import math
import re
import secrets
import time
from urllib.parse import urlsplit

import numpy as np
import pytest
from paho.mqtt import publish
from playwright.sync_api import expect

from fleet.maps.cells import cells_from_points
from fleet.maps.reflector import Reflector
from fleet.maps.site_map import SiteMap
from fleet.wire.delivery import Envelope
from fleet.wire.reports import Health, PoseBatch, PoseRow, SensorHealth
from fleet.wire.status import Status
from fleet.wire.topics import up_topic
from tests.support.browser import chromium, strict_page
from tests.support.site import eventually, open_site

WALL, REFLECTOR, LOCALIZED, FLOOR = "cell", "reflector", "good", "floor"
MARKUP = "<img src=x><b>front</b>"

PAINTED = """([column, row, name]) => {
    const canvas = document.getElementById("map");
    const pixel = [...canvas.getContext("2d").getImageData(column, row, 1, 1).data];
    const hex = "#" + pixel.slice(0, 3).map((each) => each.toString(16).padStart(2, "0")).join("");
    return (pixel[3] ? hex : "") === (name ? getComputedStyle(canvas).getPropertyValue(`--${name}`) : "");
}"""


def hall():
    """Two walls from (100, 50), far from the origin and unlike their mirror image, and a reflector."""
    south = [(x, 50.05) for x in np.arange(100.05, 120, 0.1)]
    west = [(100.05, y) for y in np.arange(50.05, 60, 0.1)]
    reflectors = [Reflector(id=MARKUP, x=117, y=58)]
    return SiteMap.from_cells(cells_from_points(np.array(south + west)), reflectors=reflectors)


def send(link, report):
    envelope = Envelope(stream=secrets.token_hex(8), seq=0, sent=time.time(), data=report.encode())
    messages = [
        (up_topic(link.site, link.vehicle, Status.kind), Status(online=True).encode(), 1, False),
        (up_topic(link.site, link.vehicle, report.kind), envelope.encode(), 1, False),
    ]
    address = urlsplit(link.broker)
    login = {"username": link.username, "password": link.password}
    publish.multiple(messages, address.hostname, address.port, auth=login)


def place(link, x, y, yaw=0.0, covariance=(1e-4, 0, 0, 1e-4, 0, 1e-4), state="localized"):
    row = PoseRow(round(time.time(), 6), x, y, yaw, covariance, (0, 0, 0), state, 1.0, 0)
    send(link, PoseBatch(poses=[row]))


class Floor:
    """Finds places on the canvas as a user would, from the coordinates shown for the pointer."""

    def __init__(self, page):
        self.page = page
        self.box = page.locator("#map").bounding_box()

    def under(self, column, row):
        self.page.mouse.move(self.box["x"] + column, self.box["y"] + row)
        return np.array(re.findall(r"-?\d+\.\d+", self.page.inner_text("#cursor")), float)

    def pixel(self, x, y):
        self.page.evaluate("new Promise(requestAnimationFrame)")
        near, far = self.under(100, 100), self.under(700, 500)
        return 100 + (np.array([x, y]) - near) / (far - near) * (600, 400)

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
def floor(page, site):
    page.goto(f"{site.url}/#token={site.token}")
    expect(page.locator("#connection")).to_have_text("Live")
    expect(page.locator("#map-note")).to_be_hidden()
    return Floor(page)


def test_only_a_known_token_signs_in_and_it_lasts_until_signing_out(page, site):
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
    assert floor.shows(117, 58, REFLECTOR)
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
    assert floor.shows(117, 58, REFLECTOR)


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


def test_an_alert_shows_names_as_text_until_it_closes(floor, site):
    link, now = site.add_vehicle("tug-2", "hall"), time.time()

    def report(t, last_scan):
        scanner = SensorHealth(kind="laser", name=MARKUP, last=last_scan, last_nonempty=last_scan)
        send(link, Health(t=t, started=now - 60, state="odometry_only", sensors=[scanner]))

    report(now, now - 5)
    alerts = floor.page.locator("#alerts")
    expect(alerts).to_contain_text("tug-2: laser outage")
    expect(alerts).to_contain_text(MARKUP)
    assert floor.page.locator("img, b").count() == 0
    report(now + 5, now + 5)
    expect(floor.page.get_by_text("No open alerts")).to_be_visible()


def test_an_empty_site_says_so_and_the_page_outlasts_a_restart(page, tmp_path):
    with open_site(tmp_path) as site:
        page.goto(f"{site.url}/#token={site.token}")
        for hint in ("No vehicles yet", "No open alerts", "No map yet"):
            expect(page.get_by_text(hint)).to_be_visible()
    expect(page.get_by_text("No news from the server")).to_be_visible()
    with open_site(tmp_path, port=urlsplit(site.url).port) as site:
        site.push_map("hall", hall())
        expect(page.locator("#outage")).to_be_hidden()
        expect(page.locator("#map-name")).to_have_text("hall, version 1")
        eventually(lambda: Floor(page).shows(117, 58, REFLECTOR))
