"""Applies the four actions to the agent and its maps: set the pose, and download, enable or delete a map."""

import asyncio
import logging
import re
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import NamedTuple
from urllib.parse import urlsplit

from pydantic import Field

from edge.agent.agent import Agent
from edge.agent.map_choice import ReadyMap
from edge.agent.state_folder import HeldMap
from edge.estimate import Estimate
from edge.interfaces.live.loop import Task
from edge.interfaces.vda5050.download import download
from edge.interfaces.vda5050.map_store import MapStore
from edge.interfaces.vda5050.messages import Json
from fleet import backports
from fleet.errors import InputError
from fleet.geometry import Pose, wrap
from fleet.maps.flmap import decode_map
from fleet.vehicle.vda5050 import Vda5050Settings
from fleet.wire.maps import MapOffer
from fleet.wire.message import MapVersion, Part
from fleet.wire.reports import Coordinate
from fleet.wire.topics import Id

POSE_THREAD_WAIT_S = 5.0  # A pose that is taken any later may be one that the vehicle has left.

_SERVERS_ROUTE = re.compile(r".*/api/v1/maps/([^/]+)/versions/([0-9]{1,10})/file")

logger = logging.getLogger(__name__)


class Placement(Part):
    """These are the parameters of the action that sets the pose."""

    x: Coordinate
    y: Coordinate
    theta: float = Field(allow_inf_nan=False)
    map_id: Id = Field(alias="mapId")


class NamedMap(Part):
    """These are the parameters that name one version of a map."""

    name: Id = Field(alias="mapId")
    version: MapVersion = Field(alias="mapVersion")

    def __str__(self) -> str:
        return f"version {self.version} of map {self.name}"


class MapSource(NamedMap):
    """These are the parameters of `downloadMap`."""

    link: str = Field(alias="mapDownloadLink", max_length=8192)
    sha256: str | None = Field(default=None, alias="mapHash")

    def linked(self) -> tuple[str, int] | None:
        """Returns the name and version in a link to a fleetloc server. A map file itself holds neither."""
        route = _SERVERS_ROUTE.fullmatch(urlsplit(self.link).path)
        return (route[1], int(route[2])) if route else None


class Latest(NamedTuple):
    """This is the newest estimate, with its map and the time when it came."""

    estimate: Estimate
    map_id: str
    heard_s: float  # On the monotonic clock.


class Vehicle:
    """This is the agent as master control sees it.

    Make it on the pose thread, which also calls `observe`. `submit` queues a task for that thread.
    """

    def __init__(self, agent: Agent, submit: Callable[[Task], None], settings: Vda5050Settings) -> None:
        self.latest: Latest | None = None
        self._agent, self._submit, self._settings = agent, submit, settings
        self._store = MapStore(agent.state_folder / "vda5050")
        self._changing = asyncio.Lock()
        self._downloading = asyncio.Lock()
        if chosen := self._store.contents.in_use:
            self._pin(self._store.load(chosen))

    def observe(self, estimate: Estimate) -> None:
        """Keeps the newest estimate.

        A scan that arrived late does not move the position back along the track.
        """
        last = self.latest.estimate if self.latest else None
        if (
            last
            and estimate.time < last.time
            and (estimate.state, estimate.epoch) == (last.state, last.epoch)
        ):
            return
        if offer := self._agent.map:
            self.latest = Latest(estimate, offer.name, time.monotonic())

    def maps(self) -> list[Json]:
        enabled = self._enabled()
        return [
            {
                "mapId": each.name,
                "mapVersion": str(each.version),
                "mapStatus": "ENABLED" if each == enabled.get(each.name) else "DISABLED",
            }
            for each in self._held().values()
        ]

    async def set_pose(self, place: Placement) -> None:
        pose = Pose(place.x, place.y, wrap(place.theta))
        async with self._changing:
            offer = self._enabled().get(place.map_id)
            if offer is None:
                raise InputError(f"no version of map {place.map_id} is enabled; download and enable one")
            if offer == self._agent.map:
                await self._on_pose_thread(None, pose)
            else:
                await self._switch(offer, pose)

    async def download_map(self, source: MapSource) -> None:
        async with self._downloading:
            if (source.name, source.version) in self._held():
                raise InputError(f"{source} is on the vehicle already; delete it first")
            data = await download(self._settings, source.link, source.sha256)
            held = await asyncio.to_thread(_unpack, source, data)
            foreign = not self._is_servers(source, held.offer)
            async with self._changing:
                await asyncio.to_thread(self._store.add, held, foreign=foreign)
            if foreign:
                logger.warning("VDA 5050: %s is not from a fleetloc server, so it gets no deltas", source)

    async def enable_map(self, named: NamedMap) -> None:
        """Enables a version. Another floor's map is only made ready, and is used once a pose is set on it."""
        async with self._changing:
            offer, in_use = self._find(named), self._agent.map
            if in_use is None or in_use.name == offer.name:
                await self._switch(offer, None)
            else:
                await asyncio.to_thread(self._store.enable, offer, use=False)

    async def delete_map(self, named: NamedMap) -> None:
        async with self._changing:
            offer = self._find(named)
            if offer == self._agent.map:
                raise InputError(f"{named} is in use; enable another version first")
            await asyncio.to_thread(self._store.delete, offer)

    def _is_servers(self, source: MapSource, found: MapOffer) -> bool:
        """Tells whether the file is surely the server's version.

        Raises InputError if it is surely another map.
        """
        label, linked, offered = (source.name, source.version), source.linked(), self._agent.servers_map
        if linked and linked != label:
            raise InputError(
                f"the link is to version {linked[1]} of map {linked[0]}, not to {source}; "
                "correct mapId and mapVersion, or the link"
            )
        if offered and (offered.offer.name, offered.offer.version) == label:
            if offered.offer != found:
                raise InputError(f"the file is not the server's {source}; check the link")
            return True
        return linked is not None

    def _pin(self, ready: ReadyMap) -> None:
        self._agent.pin_map(ready, is_servers=ready.offer not in self._store.contents.foreign)

    def _held(self) -> dict[tuple[str, int], MapOffer]:
        offers = (*self._store.contents.maps, self._agent.map)
        return {(each.name, each.version): each for each in offers if each}

    def _enabled(self) -> dict[str, MapOffer]:
        return {each.name: each for each in (*self._store.contents.enabled, self._agent.map) if each}

    def _find(self, named: NamedMap) -> MapOffer:
        if offer := self._held().get((named.name, named.version)):
            return offer
        raise InputError(f"{named} is not on the vehicle; download it first")

    async def _switch(self, offer: MapOffer, pose: Pose | None) -> None:
        await asyncio.to_thread(self._keep_servers_map)
        await self._on_pose_thread(await asyncio.to_thread(self._store.load, offer), pose)
        await asyncio.to_thread(self._store.enable, offer, use=True)

    def _keep_servers_map(self) -> None:
        """Stores the server's map before a switch, since only `deleteMap` may take a map off the list."""
        ready = self._agent.servers_map
        if ready and ready.offer == self._agent.map:
            kept = {(each.name, each.version): each for each in self._store.contents.maps}
            namesake = kept.get((ready.offer.name, ready.offer.version))
            if namesake != ready.offer:
                if namesake:
                    self._store.delete(namesake)
                self._store.add(ready.held)
            self._store.enable(ready.offer, use=False)

    async def _on_pose_thread(self, ready: ReadyMap | None, pose: Pose | None) -> None:
        done: Future[None] = Future()

        def apply(agent: Agent) -> None:
            if not done.set_running_or_notify_cancel():
                return
            if ready:
                self._pin(ready)
            if pose:
                self.latest = None
                agent.set_pose(pose)
            done.set_result(None)

        self._submit(apply)
        try:
            async with backports.timeout(POSE_THREAD_WAIT_S):
                await asyncio.wrap_future(done)
        except TimeoutError:
            raise InputError("the localizer was busy; send the action again") from None


def _unpack(source: MapSource, data: bytes) -> HeldMap:
    site_map = decode_map(data, source)
    offer = MapOffer(name=source.name, version=source.version, manifest=site_map.manifest().hash)
    return HeldMap(offer, site_map)
