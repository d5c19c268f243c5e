"""The vehicle or the site, through the broker and the database."""

import time

from fleet.maps.reflector import Reflector
from fleet.maps.site_map import SiteMap
from fleet.wire.delivery import Envelope
from fleet.wire.reports import ReflectorPass
from server.store import quality
from tests.support.scripted_vehicle import health
from tests.support.site import eventually

T0 = float(int(time.time()) - 3600)


def report(second, map_name, **fields):
    return health(T0 + second, T0 + second, T0).model_copy(update={"map": map_name, **fields})


def test_a_reflector_that_three_passes_miss_is_one_alert_at_its_place(site, new_vehicle, wall):
    site.push_map("posts", SiteMap.from_cells(wall(4).cells(), None, [Reflector(id="P7", x=3.0, y=1.0)]))
    fleet = [new_vehicle("posts") for _ in range(3)]
    for second, each in enumerate(fleet):
        each.deliver(report(second, "posts", passes=[ReflectorPass("P7", 40, 0, 0, 0, True)]))
    (alert,) = eventually(lambda: site.alerts("P7"))
    assert (alert["kind"], alert["map"], alert["x"], alert["y"]) == ("reflector_missing", "posts", 3, 1)
    (shown,) = site.items("/maps/posts/reflectors")
    assert list(shown.values()) == ["posts", "P7", 3, 1, "missing", 120, 0, 0, 0]
    fleet[0].deliver(report(9, "posts", passes=[ReflectorPass("P7", 40, 39, 0, 0, True)]))
    eventually(lambda: site.alerts("P7")[0]["closed_at"])


def test_a_poor_match_for_two_vehicles_is_one_stale_area(site, new_vehicle):
    for start, each in ((0, new_vehicle("moved")), (20, new_vehicle("moved"))):
        each.deliver(*(report(start + n, "moved", position=(4.0 * n + 1, 1.0), match=0.2) for n in range(4)))
    eventually(lambda: site.sql("SELECT count(*) FROM place_quality WHERE map = 'moved' AND stale") == [(3,)])
    assert [each["kind"] for each in site.items("/alerts") if each["subject"].startswith("moved@")] == [
        "map_stale"
    ]
    with site.engine.connect() as connection:
        assert quality.grid(connection, "moved") == [(x, 2, 0.2, 2) for x in (2, 6, 10)]


def test_a_wrong_clock_shows_in_the_sending_time_and_a_backlog_does_not(site, new_vehicle):
    wrong, late = new_vehicle(), new_vehicle()

    def skews(vehicle):
        return [each["reason"] for each in site.alerts(vehicle.id) if each["kind"] == "clock_skew"]

    def send_both():
        for vehicle, error_s in ((late, 0), (wrong, 90)):
            data = health(T0, T0, T0).encode()
            vehicle.publish(
                "health",
                Envelope(stream=vehicle.stream, seq=0, sent=time.time() + error_s, data=data).encode(),
            )
        return skews(wrong)

    assert "ahead of the site's" in eventually(send_both)[0]
    assert not skews(late)
