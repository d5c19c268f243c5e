"""The estimate that answers a measurement with a bad stamp."""

import math

from edge.estimate import PLACE_M, Estimate
from edge.integrity.slip import MAX_ACCEL_M_S2
from fleet.states import State


def with_time_in_doubt(estimate: Estimate, doubt_s: float, max_bound_m: float | None) -> Estimate:
    """Widens the bound by how far the vehicle can drive in `doubt_s`, so that it holds at the stamp too.

    If that may be another place, or is past the vehicle's limit, this one pose is `ambiguous`.
    """
    travel_m = (math.hypot(*estimate.twist[:2]) + MAX_ACCEL_M_S2 * doubt_s / 2) * doubt_s
    estimate = estimate._replace(bound=estimate.bound + travel_m)
    if estimate.state.is_drivable and (travel_m > PLACE_M or estimate.bound > (max_bound_m or math.inf)):
        return estimate._replace(state=State.AMBIGUOUS, reason="the stamp of this measurement is in doubt")
    return estimate
