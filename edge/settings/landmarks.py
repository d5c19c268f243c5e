"""Settings of landmark sensors and rangefinders."""

from edge.settings.sensor import Sensor


class LandmarkSettings(Sensor):
    pass


class RangefinderSettings(Sensor):
    pass
