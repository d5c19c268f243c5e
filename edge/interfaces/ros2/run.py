"""Runs the node until it is interrupted: alone on a map, or as an agent of the server."""

import threading

import numpy as np

from edge.agent.agent import Agent
from edge.agent.searching import SearchThread
from edge.estimate import Estimate
from edge.interfaces.live.loop import LiveInbox, Task, run_live, short_pauses
from edge.interfaces.live.warm_up import warm_up
from edge.interfaces.ros2.node import Node
from edge.interfaces.vda5050.bridge import attach
from edge.localizer import Localizer
from edge.measurements import Measurement
from fleet.geometry import Pose
from fleet.maps.site_map import SiteMap
from fleet.vehicle import VehicleSettings

_WAIT_S = 0.2  # Ctrl-C is noticed within this.


def run_alone(node: Node, site_map: SiteMap, settings: VehicleSettings, start: Pose | None) -> None:
    searches = SearchThread()
    localizer = Localizer(site_map, settings, start=start, rng=np.random.default_rng(0), searches=searches)
    warm_up(settings)
    with short_pauses(), searches:
        node.listen()
        node.grid.show(site_map)
        while True:
            item = node.receive(_WAIT_S)
            if isinstance(item, Pose):
                localizer.set_pose(item)
            elif item is not None:
                localizer.process(item, node.publish)


def run_linked(node: Node, agent: Agent) -> None:
    inbox = _SpinningInbox(node, agent)
    with attach(agent, inbox, agent.settings) as tell_controller:

        def publish(estimate: Estimate) -> None:
            node.publish(estimate)
            if tell_controller:
                tell_controller(estimate)

        run_live(agent, inbox, publish, threading.Event(), on_ready=node.listen)


class _SpinningInbox(LiveInbox):
    """This inbox takes measurements straight from ROS, so no scan passes between threads.

    It queues only tasks.
    """

    def __init__(self, node: Node, agent: Agent) -> None:
        super().__init__()
        self._node, self._agent = node, agent

    def get(self, block: bool = True, timeout: float | None = None) -> Measurement | Task:
        self._node.grid.show(self._agent.site_map)
        item = self._node.receive(timeout or _WAIT_S) if block and self.empty() else None
        if isinstance(item, Pose):
            return lambda agent: agent.set_pose(item)
        return super().get(block=False) if item is None else item
