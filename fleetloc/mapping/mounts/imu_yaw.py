"""Finds the IMU's yaw: the angle between the acceleration that it feels and that of the wheels."""

import cmath
import math

import numpy as np

from fleetloc.mapping.mounts.adjustment import Adjusted, jackknife_margins
from fleetloc.mapping.mounts.reckoning import Total
from fleetloc.mapping.mounts.window_fit import IMU_DELAY

SMOOTHING_S = 0.2  # This averages out the floor's vibration.
MIN_WINDOWS = 4
MAX_GAIN_ERROR = (
    0.3  # An IMU that feels this much more or less than the wheels show is feeling something else.
)


def imu_yaw(adjusted: Adjusted) -> tuple[float, float]:
    """Returns the change to the IMU's yaw and its margin, which is infinite if the drive does not show it."""
    model, reckoning = adjusted.model, adjusted.model.reckoning
    samples = model.log.imu[np.isfinite(model.log.imu).all(axis=1)]
    if len(samples) < 2:
        return 0.0, math.inf
    felt = Total.of_rates(samples[:, 0] - model.imu[IMU_DELAY], samples[:, 2] + 1j * samples[:, 3])
    tables = []
    for window in adjusted.windows:
        scanned = window.times(model)
        if model.log.has_imu(scanned.min(), scanned.max()):
            times = np.arange(scanned.min(), scanned.max(), SMOOTHING_S)
            now = model.reckoned(times, SMOOTHING_S)
            before, after = (reckoning.travel.rate(times + k * SMOOTHING_S / 4, SMOOTHING_S) for k in (-1, 1))
            driven = (after - before) / (SMOOTHING_S / 2) + 1j * now.turn_rate * now.velocity
            # The IMU's place on the vehicle and its bias are fitted too, and not used.
            swung = 1j * now.turn_accel - now.turn_rate**2
            tables.append(
                np.column_stack([driven, swung, np.ones(len(times)), felt.rate(times, SMOOTHING_S)])
            )
    if len(tables) < MIN_WINDOWS:
        return 0.0, math.inf
    products = np.array([each.conj().T @ each for each in tables])
    total = products.sum(axis=0) + 1e-6 * np.eye(4)
    gain, *without = (np.linalg.solve(each[:3, :3], each[:3, 3])[0] for each in (total, *(total - products)))
    if abs(abs(gain) - 1) > MAX_GAIN_ERROR:
        return 0.0, math.inf
    variance = (
        1 / np.linalg.inv(total)[3, 3].real / sum(map(len, tables)) * np.linalg.inv(total[:3, :3])[0, 0].real
    )
    margins = jackknife_margins(np.angle(np.array(without) / gain)[:, None], np.array([variance]))
    return -cmath.phase(gain), margins.item()
