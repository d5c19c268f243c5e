import time

from prometheus_client import generate_latest
from sqlalchemy import text

from fleet.wire.delivery import Envelope
from fleet.wire.maps import Chunk, Fetch
from server.ingest.decoding import decode_all
from server.ingest.inbox import MAX_VEHICLE_BYTES, TURN_MESSAGES, Arrival, Inbox
from server.ingest.refusals import Refusals
from server.ingest.writer import Writer
from server.metrics import Metrics
from server.store.dead_letters import EXCERPT_BYTES, MAX_LETTERS, MAX_VEHICLE_LETTERS
from server.store.partitions import DAY_S
from tests.support.scripted_vehicle import pose_batch

NOW = time.time() // DAY_S * DAY_S + 60  # So that no track below spans two days.


def write(site, arrivals):
    metrics = Metrics()
    return Writer(site.engine, metrics, Refusals(site.engine, metrics), 14).write(
        decode_all(arrivals)
    ), metrics


def test_a_refused_message_becomes_a_dead_letter(site, vehicle):
    vehicle.publish("poses", b"\xff\x00")
    vehicle.publish("fetch", b" " * 200_000)
    vehicle.send("poses", pose_batch(NOW).encode().replace(b"-2.0", b"Infinity"), 100)
    vehicle.publish("poses", b'{"v":2}')
    vehicle.deliver(pose_batch(NOW))
    junk, large, infinite, newer = reversed(site.items("/dead-letters", vehicle=vehicle.id, limit=3))
    assert (junk["cause"], junk["excerpt"]) == ("malformed", "\\xff\0")
    assert (large["cause"], large["size_bytes"], len(large["excerpt"])) == (
        "oversized",
        200_000,
        EXCERPT_BYTES,
    )
    assert (infinite["cause"], newer["cause"]) == ("malformed", "unknown_version")


def test_dead_letters_are_bounded_for_each_vehicle_and_in_all(site):
    write(site, [Arrival(f"stranger-{n}", "poses", b"?") for n in range(MAX_LETTERS)])
    for _ in range(2):
        _, metrics = write(site, [Arrival("noisy", "odd\0kind", b"?")] * 2000)
    assert b'{cause="unknown_vehicle"} 2000.0' in generate_latest(metrics.registry)
    assert len(site.items("/dead-letters", vehicle="noisy")) == MAX_VEHICLE_LETTERS
    assert MAX_LETTERS - MAX_VEHICLE_LETTERS <= len(site.items("/dead-letters")) <= MAX_LETTERS


def test_a_message_that_the_database_rejects_costs_no_other(site, vehicle):
    reports = [pose_batch(NOW + seq, x=-777.0 if seq == 5 else 1.0).encode() for seq in range(9)]
    envelopes = [Envelope(stream=vehicle.stream, seq=n, sent=0, data=each) for n, each in enumerate(reports)]
    vehicle.deliver(pose_batch(NOW))
    with site.engine.begin() as connection:
        connection.execute(text("ALTER TABLE poses ADD CONSTRAINT picky CHECK (x <> -777)"))
    try:
        receipts, _ = write(site, [Arrival(vehicle.id, "poses", each.encode()) for each in envelopes])
    finally:
        with site.engine.begin() as connection:
            connection.execute(text("ALTER TABLE poses DROP CONSTRAINT picky"))
    assert [pose["t"] - NOW for pose in site.poses(vehicle.id)] == [0, 1, 2, 3, 4, 6, 7, 8]
    assert {n for _, each in receipts for a, b in each.ranges for n in range(a, b + 1)} == set(range(9))
    assert [each["cause"] for each in site.items("/dead-letters", vehicle=vehicle.id)] == ["rejected"]


async def test_a_flood_takes_neither_the_room_nor_the_turn_of_another_vehicle():
    inbox, quiet = Inbox(), Arrival("quiet", "poses", b"{}")
    flood = [Arrival("loud", "poses", b"%700d" % n) for n in range(50_000)]
    kept = [each for each in flood if inbox.offer(each)]
    assert sum(each.size_bytes for each in kept) <= MAX_VEHICLE_BYTES
    assert inbox.offer(quiet)
    assert await inbox.take() == [*kept[:TURN_MESSAGES], quiet]
    assert await inbox.take() == kept[TURN_MESSAGES : 2 * TURN_MESSAGES]


def test_a_flood_is_slowed_and_stored_whole(site, new_vehicle, wall):
    site.push_map("flooded", wall(1))
    vehicle = new_vehicle("flooded")
    before = site.metric("fleetloc_ingest_throttled_total")
    vehicle.deliver(pose_batch(NOW - 1))
    with site.engine.begin() as blocker:  # So that it piles up, however fast the machine is.
        blocker.execute(text("LOCK TABLE poses"))
        deferred = site.metric("fleetloc_messages_deferred_total")
        for seq in range(1, 1001):
            vehicle.send("poses", pose_batch(NOW + seq / 100).encode(), seq)
        vehicle.say(Fetch(name="flooded", version=1, parts=[(wall(1).manifest().hash, 0)]))
        vehicle.hear(Chunk)  # So the whole flood, which went ahead of the request, has reached the server.
    vehicle.confirmed(range(1, 1001))
    assert len(site.poses(vehicle.id)) == 1001
    assert site.metric("fleetloc_ingest_throttled_total") > before
    assert site.metric("fleetloc_messages_deferred_total") == deferred
