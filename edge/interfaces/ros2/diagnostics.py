"""Publishes the state of the pose, of tf and of each sensor."""

import math
import threading
import time
from typing import TYPE_CHECKING, Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue

from edge.estimate import Estimate
from edge.interfaces.ros2 import qos
from edge.interfaces.ros2.sensors import Sensors, Source
from fleet.bounds import rounded_up
from fleet.states import State

if TYPE_CHECKING:
    from edge.interfaces.ros2.tf import Tf

SILENT_S = 2.0  # Even a GNSS receiver speaks more often.
_EVERY_S = 1.0
_LEVELS = {
    State.LOCALIZED: DiagnosticStatus.OK,
    State.STARTING: DiagnosticStatus.WARN,
    State.ODOMETRY_ONLY: DiagnosticStatus.WARN,
    State.AMBIGUOUS: DiagnosticStatus.ERROR,
    State.LOST: DiagnosticStatus.ERROR,
}


class Diagnostics:
    """This publishes /diagnostics once a second.

    It has its own thread, so that it goes on while the pose thread compiles, waits for a map or searches.
    """

    def __init__(self, node: Any, sensors: Sensors, tf: "Tf | None") -> None:
        self.is_ready = False
        self._node, self._sensors, self._tf = node, sensors, tf
        self._name = node.get_fully_qualified_name().lstrip("/")
        self._publisher = node.create_publisher(DiagnosticArray, "/diagnostics", qos.RELIABLE)
        self._latest: tuple[Estimate, float] | None = None
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._keep_publishing, name="ros diagnostics", daemon=True)
        self._thread.start()

    def observe(self, estimate: Estimate) -> None:
        self._latest = estimate, time.monotonic()

    def close(self) -> None:
        self._closing.set()
        self._thread.join()

    def _keep_publishing(self) -> None:
        while not self._closing.wait(_EVERY_S):
            message = DiagnosticArray(status=[self._of_pose()])
            message.header.stamp = self._node.get_clock().now().to_msg()
            if self.is_ready:
                message.status += [
                    self._of_source(each) for each in self._sensors.sources if each.is_expected
                ]
            if self._tf:
                obstacle = self._tf.obstacle
                level = DiagnosticStatus.ERROR if obstacle else DiagnosticStatus.OK
                message.status.append(self._status("tf", level, obstacle or "on"))
            self._publisher.publish(message)

    def _of_pose(self) -> Any:
        counters, latest = dict(self._sensors.counters), self._latest
        if latest is None or time.monotonic() - latest[1] > SILENT_S:
            awaited = "measurements" if self.is_ready else "the kernels and the map"
            return self._status("pose", DiagnosticStatus.STALE, f"waiting for {awaited}", **counters)
        estimate = latest[0]
        return self._status(
            "pose",
            _LEVELS[estimate.state],
            estimate.reason or estimate.state,
            state=estimate.state,
            match=f"{estimate.match:.2f}",
            sigma_m=f"{math.sqrt(estimate.covariance[0] + estimate.covariance[3]):.3f}",
            bound_m=rounded_up(estimate.bound),
            **counters,
        )

    def _of_source(self, source: Source) -> Any:
        name = source.faults.sensor
        if source.obstacle:
            return self._status(name, DiagnosticStatus.ERROR, source.obstacle)
        if not time.monotonic() - source.heard_s <= SILENT_S:
            return self._status(name, DiagnosticStatus.WARN, "silent")
        if frame := source.unplaced_frame:
            return self._status(name, DiagnosticStatus.WARN, f"no tf to {frame}; set the sensor's mount")
        return self._status(name, DiagnosticStatus.OK, "receiving")

    def _status(self, part: str, level: bytes, text: str, /, **values: object) -> Any:
        return DiagnosticStatus(
            name=f"{self._name}: {part}",
            hardware_id="fleetloc",
            level=level,
            message=str(text),
            values=[KeyValue(key=key, value=str(value)) for key, value in values.items()],
        )
