"""What the end of one beam says about a pose, given the persistence of the surface that it meets.

The figures are log-likelihood ratios against a random pose, in nats. Persistence is the probability that a
mapped surface is still in its place. Where it is not, the map predicts nothing and the ratio is 1, so stock
counts for little either way.
"""

import math

TRUE_HIT = 0.5  # The probability that a beam from the true pose ends on the map, on a cluttered site.
CHANCE_HIT = 0.125  # The same from a random pose.
CHANCE_THROUGH = 0.5  # The probability that a beam from a random pose passes through a mapped surface.
MAX_PERSISTENCE = 0.98  # Even a wall may be glass, or a gate that stands open.

HIT_RATIO, MISS_RATIO = TRUE_HIT / CHANCE_HIT, (1 - TRUE_HIT) / (1 - CHANCE_HIT)


def through_nats(persistence: float) -> float:
    """For a beam that passes through a surface. Seeing through stock is no sign of a wrong pose."""
    return min(math.log((1 - min(persistence, MAX_PERSISTENCE)) / CHANCE_THROUGH), 0.0)
