"""A made-up drive, so that kernels are loaded or compiled before a real measurement needs them."""

import numpy as np

from edge.localizer import Localizer
from edge.measurements import OdometryPose
from edge.settings import VehicleSettings
from fleet.geometry import Pose


def rehearse(settings: VehicleSettings) -> None:
    localizer = Localizer(None, settings, start=Pose(), rng=np.random.default_rng(0))
    for step in range(5):
        localizer.process(OdometryPose(step / 10, step / 10, Pose()))
