import secrets
import time

import pytest

from fleet.wire.reports import Health, SensorHealth
from fleet.wire.status import Status
from server.alerts.lifecycle import Finding, advance
from server.alerts.vehicle_rules import laser_outage
from server.settings import AlertSettings
from tests.support.scripted_vehicle import ScriptedVehicle, health
from tests.support.site import eventually, open_site

AN_HOUR_AGO = float(int(time.time()) - 3600)


def scanner(last, last_nonempty, name=""):
    return SensorHealth(kind="laser", name=name, last=last, last_nonempty=last_nonempty)


@pytest.mark.parametrize(
    ("started", "sensors", "fault"),
    [
        (0, [scanner(99.8, 99.8)], None),
        (0, [scanner(97, 97)], "the scanner has sent no scan for 3.0 s"),
        (0, [scanner(100, 98)], "the scanner has sent only empty scans for 2.0 s"),
        (0, [scanner(100, 100, "front"), scanner(95, 95, "rear")], "scanner rear has sent no scan for 5.0 s"),
        (97, [scanner(100, None)], None),
        (97, [], None),
        (80, [], "no scan has arrived in the 20.0 s since the agent started"),
        (80, [SensorHealth(kind="gnss", last=100)], None),
    ],
)
def test_a_laser_outage_is_a_silent_or_empty_scanner(started, sensors, fault):
    report = Health(t=100, started=started, state="localized", sensors=sensors)
    assert laser_outage(report, AlertSettings()) == fault


def test_a_flickering_fault_is_one_alert():
    alert = None
    for t, fault in enumerate([None, "dark", None, "dark", None]):
        alert = advance(alert, Finding("laser_outage", "a", t, fault), clear_after_s=2)
    assert (alert.opened_at, alert.closed_at) == (1, None)
    assert advance(alert, Finding("laser_outage", "a", 5, None), clear_after_s=2).closed_at == 5


def outages(site, vehicle):
    found = [each for each in site.alerts(vehicle.id) if each["kind"] == "laser_outage"]
    return [(each["opened_at"], each["closed_at"]) for each in found]


def test_a_late_backlog_raises_only_the_outages_in_it_at_the_vehicles_times(site, vehicle):
    t0 = AN_HOUR_AGO
    scanned = [0, 1, 2, 2, 2, 2, 6, 7, 7, 7]
    vehicle.deliver(*(health(t0 + second, t0 + last, t0) for second, last in enumerate(scanned)))
    eventually(lambda: len(outages(site, vehicle)) == 2)
    assert outages(site, vehicle) == [(t0 + 9, None), (t0 + 4, t0 + 6)]
    assert (t0 + 4) not in [each["opened_at"] for each in site.items("/alerts", open=True)]
    assert site.items("/alerts", open=False, limit=1) == site.items("/alerts", open=False)


def test_judging_goes_on_after_a_clock_is_set_back(site, vehicle):
    t0 = AN_HOUR_AGO
    vehicle.deliver(health(t0 + 1e6, t0))
    eventually(lambda: outages(site, vehicle))
    vehicle.deliver(health(t0, t0))
    eventually(lambda: outages(site, vehicle)[0][1])


def test_an_open_alert_outlasts_a_restart_as_the_same_alert_and_then_closes(tmp_path, database):
    t0 = AN_HOUR_AGO
    with open_site(tmp_path, database=database) as before:
        link = before.add_vehicle("a", "hall")
        with ScriptedVehicle(link) as vehicle:
            vehicle.deliver(health(t0 + 5, t0))
        (opened,) = eventually(lambda: before.alerts("a"))
        before.http.post(f"/api/v1/alerts/{opened['id']}/acknowledge").raise_for_status()
    with (
        open_site(tmp_path, database=database, mqtt_port=before.broker.port) as after,
        ScriptedVehicle(link) as vehicle,
    ):
        vehicle.deliver(health(t0 + 6, t0))
        eventually(lambda: "6.0 s" in after.alerts("a")[0]["reason"])
        vehicle.deliver(health(t0 + 9, t0 + 9))
        eventually(lambda: after.alerts("a")[0]["closed_at"])
        (alert,) = after.alerts("a")
    assert (alert["id"], alert["acknowledged_by"]) == (opened["id"], "admin")
    assert (alert["opened_at"], alert["closed_at"]) == (t0 + 5, t0 + 9)


def test_revoking_a_vehicle_closes_its_alerts(site, vehicle):
    vehicle.deliver(health(AN_HOUR_AGO + 5, AN_HOUR_AGO))
    eventually(lambda: outages(site, vehicle))
    site.http.post(f"/api/v1/vehicles/{vehicle.id}/revoke").raise_for_status()
    eventually(lambda: all(each["closed_at"] for each in site.alerts(vehicle.id)))


def test_silence_is_offline_until_the_vehicle_returns_but_a_goodbye_is_not(site, new_vehicle):
    leaving, vanishing = new_vehicle(), new_vehicle()
    leaving.say(Status(online=False, stopped=True), qos=1, retain=True)
    eventually(lambda: site.vehicle(leaving.id)["heard_at"])  # The broker keeps order only within a QoS.
    leaving.deliver(health(AN_HOUR_AGO, AN_HOUR_AGO))  # Overtaken by the goodbye.
    vanishing.deliver(health(AN_HOUR_AGO, AN_HOUR_AGO))
    (alert,) = eventually(lambda: site.alerts(vanishing.id))
    assert (alert["kind"], alert["severity"]) == ("offline", "warning")
    assert not site.vehicle(vanishing.id)["online"]
    assert not site.vehicle(leaving.id)["online"]
    assert site.alerts(leaving.id) == []

    def is_back():
        vanishing.say(Status(online=True), qos=1, retain=True)
        return site.vehicle(vanishing.id)["online"] and site.alerts(vanishing.id)[-1]["closed_at"]

    eventually(is_back)


def history(site, vehicle):
    """The kind, start and end of each alert that a health report raised, in seconds since AN_HOUR_AGO."""
    found = [each for each in site.alerts(vehicle.id) if each["kind"] != "offline"]
    return sorted(
        (each["kind"], each["opened_at"] - AN_HOUR_AGO, each["closed_at"] and each["closed_at"] - AN_HOUR_AGO)
        for each in found
    )


def tell(site, vehicle, second, *, dark=False, **fields):
    """Delivers the report with this second as its number, and waits until the rules have had it."""
    t = AN_HOUR_AGO + second
    vehicle.deliver(health(t, t - 3 * dark, AN_HOUR_AGO).model_copy(update=fields), seq=second)
    reached = "SELECT count(*) FROM judged JOIN vehicles ON key = vehicle WHERE id = :id AND t >= :t"
    eventually(lambda: site.sql(reached, id=vehicle.id, t=t) == [(1,)])


def test_an_outbox_that_returns_to_its_old_stream_raises_no_old_alert_again(site, vehicle):
    on_disk = vehicle.stream
    tell(site, vehicle, 10, dark=True)
    tell(site, vehicle, 11)
    vehicle.stream = secrets.token_hex(8)  # The disk is full, so reports wait in memory.
    tell(site, vehicle, 30, lost="unsure")
    vehicle.stream = on_disk
    tell(site, vehicle, 20)  # This one was left on the disk, and must not end the alert that is open.
    tell(site, vehicle, 31, lost="unsure")
    assert history(site, vehicle) == [("laser_outage", 10, 11), ("lost", 30, None)]


def test_judging_goes_on_in_a_new_outbox_whose_clock_is_behind(site, vehicle):
    tell(site, vehicle, 500, dark=True)
    vehicle.stream = secrets.token_hex(8)
    vehicle.deliver(health(AN_HOUR_AGO + 1, AN_HOUR_AGO + 1, started=AN_HOUR_AGO + 1), seq=0)
    eventually(lambda: outages(site, vehicle)[0][1])


def test_a_fault_in_a_report_that_was_overtaken_is_raised_at_its_own_time(site, vehicle):
    for second in (1, 3, 40):
        tell(site, vehicle, second)
    tell(site, vehicle, 41, lost="unsure again")
    tell(site, vehicle, 2, lost="unsure")
    tell(site, vehicle, 42, lost="unsure again")
    assert history(site, vehicle) == [("lost", 2, 3), ("lost", 41, None)]


def test_late_reports_of_a_known_outage_raise_neither_it_again_nor_its_symptoms(site, vehicle):
    tell(site, vehicle, 10, dark=True)
    tell(site, vehicle, 14)
    tell(site, vehicle, 11, dark=True)
    tell(site, vehicle, 13, lost="unsure")
    tell(site, vehicle, 50)
    assert history(site, vehicle) == [("laser_outage", 10, 14)]


def test_an_outage_that_arrives_late_and_piece_by_piece_is_one_alert(site, vehicle):
    tell(site, vehicle, 100)
    for second in range(10, 50, 8):
        tell(site, vehicle, second, dark=True)
        tell(site, vehicle, 100 + second)
    assert history(site, vehicle) == [("laser_outage", 10, 42)]


def test_a_vehicle_that_goes_offline_is_shown_where_it_was_last_seen(tmp_path, database):
    with (
        open_site(tmp_path, database=database, alerts={"offline_after_s": 1}) as site,
        ScriptedVehicle(site.add_vehicle("alone", "hall")) as vehicle,
    ):
        tell(site, vehicle, 1, map="hall", position=(3.0, -4.0))
        (alert,) = eventually(lambda: site.alerts("alone"))
    assert (alert["kind"], alert["map"], alert["x"], alert["y"]) == ("offline", "hall", 3, -4)
