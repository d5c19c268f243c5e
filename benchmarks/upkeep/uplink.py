"""What one vehicle sends in a busy hall, counted at the broker."""

import queue
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion

from benchmarks.table import Row
from benchmarks.upkeep._server import PATIENCE_S, temporary_site
from edge.agent.agent import Agent
from edge.agent.playback import play
from fleet.mqtt import Broker
from fleet.vehicle import VehicleSettings
from fleet.wire.link import Link
from fleet.wire.status import Status
from fleet.wire.topics import Up, parse_topic, up_topic
from fleetloc.sim import Simulation, Warehouse, ideal_map, vehicle_body
from fleetloc.sim.changes import change_hall

HALL = Warehouse(pallets=40, people=30)  # No pallet is on the map.
VEHICLES = 10
DURATION_S = 180.0
LIMIT_BYTES_S = 3000
MQTT_HEADER_BYTES = 5  # The type, the length, and the topic's length.
TCP_IP_HEADER_BYTES = 52


def rows() -> Iterator[Row]:
    world, lap = HALL.world(), HALL.lap()
    site_map = ideal_map(world)
    change_hall(HALL, world)
    routes = [lap.repeating(lap.duration_s * index / VEHICLES) for index in range(VEHICLES)]
    for index, route in enumerate(routes):
        world.add(f"vehicle-{index}", vehicle_body(route))
    run = Simulation(world, routes[0])
    with temporary_site() as (site, folder):
        site.push_map("hall", site_map)
        link = site.add_vehicle("forklift-01", "hall")
        with (
            _overheard(site.broker, link) as heard,
            Agent(link, folder / "vehicle", VehicleSettings(), start=run.start) as agent,
        ):
            play(agent, run.measurements(DURATION_S), speed=0)
            confirmed = agent.wait_until_confirmed(PATIENCE_S)
    sizes: Counter[str] = Counter()
    for message in heard:
        kind = parse_topic(message.topic).kind
        sizes[kind] += MQTT_HEADER_BYTES + len(message.topic) + len(message.payload)
    rate = sizes.total() / DURATION_S
    parts = ", ".join(f"{kind} {sizes[kind] / DURATION_S:.0f}" for kind in (Up.POSES, Up.HEALTH, Up.DELTA))
    case = f"Uplink among {HALL.people} people, {VEHICLES} vehicles and {HALL.pallets} unmapped pallets"
    met = confirmed and rate < LIMIT_BYTES_S
    yield Row(case, "simulated", "under 3,000 B/s", f"{rate:,.0f} B/s ({parts})", met)
    rate += TCP_IP_HEADER_BYTES * len(heard) / DURATION_S
    yield Row("The same with a TCP/IP header for each message", "simulated", "", f"{rate:,.0f} B/s")


@contextmanager
def _overheard(broker: Broker, link: Link) -> Iterator[list[MQTTMessage]]:
    """All that the vehicle publishes up to its goodbye, repeats included."""
    heard: list[MQTTMessage] = []
    arrivals: queue.Queue[MQTTMessage | None] = queue.Queue()
    client = Client(CallbackAPIVersion.VERSION2, "benchmark")
    client.username_pw_set(broker.username, broker.password)
    client.on_connect = lambda *_: client.subscribe(up_topic(link.site, link.vehicle))  # type: ignore[assignment]
    client.on_subscribe = lambda *_: arrivals.put(None)
    client.on_message = lambda _client, _data, message: arrivals.put(message)
    client.connect(broker.host, broker.port)
    client.loop_start()
    try:
        arrivals.get(timeout=PATIENCE_S)
        yield heard
        while message := arrivals.get(timeout=PATIENCE_S):
            heard.append(message)
            is_status = parse_topic(message.topic).kind == Up.STATUS
            if is_status and Status.decode(bytes(message.payload)).stopped:
                break
    finally:
        client.disconnect()
        client.loop_stop()
