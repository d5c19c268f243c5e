"""Settings of GNSS, the heading sensor and outside pose fixes."""

from edge.settings.sensor import Sensor


class GnssSettings(Sensor):
    pass


class HeadingSettings(Sensor):
    pass


class PoseSettings(Sensor):
    pass
