"""The probabilities behind the beam likelihood, which walls and reflectors share.

Persistence is the probability that a mapped surface is still in its place. Where it is not, the map predicts
nothing, and a beam there is as likely from any pose.
"""

import math

TRUE_HIT = 0.5  # The probability that a beam from the true pose ends on the map, on a cluttered site.
CHANCE_HIT = 0.125  # The probability that a beam from a random pose ends within 10 cm of the map.
CHANCE_THROUGH = 0.5  # The probability that a beam from a random pose passes through a mapped surface.
MAX_PERSISTENCE = 0.98  # Even a wall may be glass, or a gate that stands open.
SURFACE_M = 0.025  # The standard deviation by which a surface or a reflector may lie off the map.

# A surface that is less persistent than this is stock: seeing through it is no sign of a wrong pose.
STOCK = 1 - CHANCE_THROUGH
THROUGH_NATS = math.log((1 - MAX_PERSISTENCE) / CHANCE_THROUGH)  # For a beam through a wall.
