"""Settings of wheel encoders."""

from edge.settings.sensor import Sensor


class WheelSettings(Sensor):
    pass
