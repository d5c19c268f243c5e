"""Tells how long after its time a measurement was stamped, by the vehicle file."""

from edge import measurements as measured
from edge.measurements import Measurement, Scan, as_sent
from fleet.vehicle import VehicleSettings


class StatedDelays:
    """These are the `delay_s` that the inputs have taken off each sensor's stamps.

    A measurement's own `stamp` cannot tell them, since its `time` also has the clock's faults repaired.
    """

    def __init__(self, settings: VehicleSettings) -> None:
        self._settings = settings
        self._of_scanners: dict[str, float] = {}
        self._of_types: dict[type, float] = {
            measured.OdometryPose: settings.odometry.delay_s,
            measured.OdometryTwist: settings.odometry.delay_s,
            measured.Wheels: settings.wheels.delay_s if settings.wheels else 0.0,
            measured.Imu: settings.imu.delay_s,
            measured.CommandedTwist: settings.command.delay_s,
            measured.GnssFix: settings.gnss.delay_s,
            measured.PoseFix: settings.pose.delay_s,
            measured.Landmarks: settings.landmarks.delay_s,
            measured.Range: settings.rangefinder.delay_s,
        }

    def of(self, measurement: Measurement) -> float:
        sent = as_sent(measurement)
        if not isinstance(sent, Scan):
            return self._of_types[type(sent)]
        if sent.sensor not in self._of_scanners:
            self._of_scanners[sent.sensor] = self._settings.laser(sent.sensor).delay_s
        return self._of_scanners[sent.sensor]
