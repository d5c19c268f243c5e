"""The error against a reference whose clock and frame are not quite the map's."""

import numpy as np
from scipy.optimize import minimize_scalar

from fleet.arrays import Floats

MAX_OFFSET_S = 0.3


def aligned_errors_m(track: Floats, reference: Floats, *, on_vehicle: bool = False) -> Floats:
    """The error at each pose of the reference, after one clock offset and one rigid frame are fitted.

    Both hold rows of time, x, y and yaw. `on_vehicle` also fits the point that the reference follows.
    """
    track = track[np.unique(track[:, 0], return_index=True)[1]]
    inside = (reference[:, 0] > track[0, 0] + MAX_OFFSET_S) & (reference[:, 0] < track[-1, 0] - MAX_OFFSET_S)
    times, true = reference[inside, 0], reference[inside, 1:3] @ (1, 1j)

    def errors_m(offset_s: float) -> Floats:
        places = np.interp(times + offset_s, track[:, 0], track[:, 1:3] @ (1, 1j))
        places, wanted = places - places.mean(), true - true.mean()
        places *= np.exp(1j * np.angle(np.vdot(places, wanted)))
        if on_vehicle:
            ahead = np.exp(1j * np.interp(times + offset_s, track[:, 0], np.unwrap(track[:, 3])))
            ahead -= ahead.mean()
            slopes = np.column_stack([ahead, 1j * ahead, 1j * places])
            misses = wanted - places
            places += slopes @ np.linalg.solve(
                (slopes.conj().T @ slopes).real, (slopes.conj().T @ misses).real
            )
        return np.abs(places - wanted)

    best = minimize_scalar(lambda s: (errors_m(s) ** 2).mean(), bounds=(-MAX_OFFSET_S, MAX_OFFSET_S))
    return errors_m(best.x)
