"""Runs the thread that speaks VDA 5050 beside the vehicle's controller."""

import asyncio
import json
import logging
import secrets
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace

import aiomqtt
from pydantic import BaseModel, Field, ValidationError

from edge.agent.agent import Agent
from edge.estimate import Estimate
from edge.interfaces.live.loop import LiveInbox
from edge.interfaces.vda5050.actions import Actions
from edge.interfaces.vda5050.messages import DIALECTS, FORMAT, OWN_TOPIC, Headers, Json, motion, topic
from edge.interfaces.vda5050.vehicle import Vehicle
from fleet import backports
from fleet.errors import InputError
from fleet.mqtt import Trust, parse_broker_url, stay_connected
from fleet.vehicle import VehicleSettings
from fleet.vehicle.vda5050 import Vda5050Settings

STALE_S = 1.0  # With no estimate for this long, the vehicle may be a metre or two from the last.

logger = logging.getLogger(__name__)


class _StateHeader(BaseModel):
    """This is the part of the controller's `state` message that a visualization must refer to."""

    id: int = Field(alias="headerId", ge=0, lt=2**32)


@contextmanager
def attach(
    agent: Agent, inbox: LiveInbox, settings: VehicleSettings
) -> Iterator[Callable[[Estimate], None] | None]:
    """Runs the bridge, and yields the function to call with each estimate, or None if VDA 5050 is off.

    Enter it on the pose thread.
    """
    if settings.vda5050 is None:
        yield None
        return
    vehicle = Vehicle(agent, inbox.put, settings.vda5050)
    bridge = _Bridge(vehicle, settings.vda5050)
    loop = asyncio.new_event_loop()
    running = loop.create_task(bridge.run())

    def work() -> None:
        try:
            with backports.Runner(loop_factory=lambda: loop) as runner, suppress(asyncio.CancelledError):
                runner.get_loop().run_until_complete(running)
        except Exception:
            logger.exception("VDA 5050 has stopped; still localizing")

    thread = threading.Thread(target=work, name="vda5050", daemon=True)
    thread.start()
    try:
        yield vehicle.observe
    finally:
        with suppress(RuntimeError):  # The loop has closed, and the log says why.
            loop.call_soon_threadsafe(running.cancel)
        thread.join()


class _Bridge:
    """The bridge is the MQTT client that receives actions and publishes the position."""

    def __init__(self, vehicle: Vehicle, settings: Vda5050Settings) -> None:
        if settings.map_token and not settings.map_server:
            raise InputError("vda5050.map_token is set; add vda5050.map_server, the one place to send it")
        self._broker = replace(parse_broker_url(settings.broker, "vda5050.broker"), trust=Trust(settings.ca))
        if settings.ca:
            self._broker.trust.check("vda5050.ca")
        self._vehicle, self._settings = vehicle, settings
        self._dialect = DIALECTS[settings.version]
        self._headers = Headers(settings)
        self._actions = Actions(vehicle, self._dialect)
        self._state_id: int | None = None
        self._tasks = backports.TaskGroup()  # Outlives a connection, and so does a download.

    async def run(self) -> None:
        # An id of its own: taking the controller's would throw that off the broker.
        client_id = f"fleetloc-{secrets.token_hex(6)}"
        async with self._tasks:
            self._tasks.create_task(stay_connected(self._broker, client_id, self._session))

    async def _session(self, client: aiomqtt.Client) -> None:
        self._state_id = None  # Later states may have passed unheard.
        await client.subscribe(topic(self._settings, "instantActions"), qos=1)
        if self._settings.visualization and self._dialect.refers_to_state:
            await client.subscribe(topic(self._settings, "state"))
        async with backports.TaskGroup() as tasks:
            tasks.create_task(self._keep_publishing(client))
            async for message in client.messages:
                # A retained action would set an old pose again at every new connection.
                if not message.retain:
                    self._take(message)

    def _take(self, message: aiomqtt.Message) -> None:
        if message.topic.value == topic(self._settings, "state"):
            with suppress(ValidationError):
                self._state_id = _StateHeader.model_validate_json(message.payload).id
        elif accepted := self._actions.accept(message.payload):
            self._tasks.create_task(self._actions.run(accepted))

    async def _keep_publishing(self, client: aiomqtt.Client) -> None:
        while True:
            for name, body in self._bodies().items():
                await client.publish(topic(self._settings, name), json.dumps(self._headers.next(name) | body))
            await asyncio.sleep(1 / self._settings.rate_hz)

    def _bodies(self) -> dict[str, Json]:
        moving: Json = {}
        detail: Json = {"format": FORMAT}
        if latest := self._vehicle.latest:
            estimate, age_s = latest.estimate, time.monotonic() - latest.heard_s
            moving = motion(self._settings, estimate, latest.map_id, is_fresh=age_s < STALE_S)
            detail |= {
                "time": estimate.time,
                "age_s": age_s,
                "state": estimate.state,
                "reason": estimate.reason,
            }
        lists = {"maps": self._vehicle.maps(), self._dialect.action_states: [*self._actions.states.values()]}
        bodies = {OWN_TOPIC: moving | lists | {"fleetloc": detail}}
        if self._settings.visualization and moving:
            if not self._dialect.refers_to_state:
                bodies["visualization"] = moving
            elif self._state_id is not None:
                bodies["visualization"] = moving | {"referenceStateHeaderId": self._state_id}
        return bodies
