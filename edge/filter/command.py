"""Fuses the controller's velocity commands as a weak measurement of the twist (Bjerkestrand, 2.5)."""

import numpy as np

from edge.filter import layout as at
from edge.filter.algebra import correct, finite, spread
from fleet.arrays import Floats
from fleet.kernel import kernel

# The error between command and motion is correlated over this time. Commands that come more often get a
# larger variance each, so that their rate adds no information.
ERROR_TIME_S = 0.5
MIN_SIGMA = 0.02  # The least standard deviation of a command, in m/s and rad/s.
BLOCKED_SIGMAS = 3.0  # A command with a larger innovation is down-weighted: the vehicle is not following it.


@kernel
def fuse_command(state: Floats, covariance: Floats, memory: Floats, tuning: Floats, event: Floats) -> None:
    """Fuses a command, whose event values are vx, vy and wz.

    The vehicle is assumed to approach the commanded twist within its acceleration limits.
    """
    dt, gradient = event[at.TIME] - memory[at.COMMAND_TIME], np.zeros(len(state))
    memory[at.COMMAND_TIME] = event[at.TIME]
    for axis in range(3):
        target, expected = event[at.VALUES + axis], memory[at.COMMAND_VALUES + axis]
        if not (dt < 2 * ERROR_TIME_S and finite(expected)):
            memory[at.COMMAND_VALUES + axis] = state[at.VX + axis]
            continue
        reach = dt * tuning[at.MAX_TURN_ACCEL if axis == 2 else at.MAX_ACCEL]
        expected += min(max(target - expected, -reach), reach)
        memory[at.COMMAND_VALUES + axis] = expected
        sigma = MIN_SIGMA + tuning[at.COMMAND_SIGMA] * (abs(expected) + abs(target - expected))
        gradient[:] = 0.0
        gradient[at.VX + axis], innovation = 1.0, expected - state[at.VX + axis]
        variance = sigma**2 * max(ERROR_TIME_S / max(dt, 1e-3), 1.0)
        variance = max(variance, (innovation / BLOCKED_SIGMAS) ** 2 - spread(covariance, gradient))
        correct(state, covariance, gradient, innovation, variance)
