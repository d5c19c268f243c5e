"""Converts a scan match to the information matrix of an edge in the pose graph."""

import math

import numpy as np

from edge.matching.matcher import Fit, Match
from edge.matching.quality import LEVER_M
from fleet.arrays import Floats

FLOOR_SIGMAS = 0.3  # This share of the fit's sigma remains as error, however many beams there are.
OPEN = np.diag([1e-6, 1e-6, 1e-6])


def edge_information(found: Match, fit: Fit, from_yaw: float, otherwise: Floats = OPEN) -> Floats:
    """Returns the information in the axes of a pose with this heading.

    `otherwise` is a prior for the directions that the match does not constrain.
    """
    c, s = math.cos(from_yaw), math.sin(from_yaw)
    turn = np.array([[c, s, 0.0], [-s, c, 0.0], [0.0, 0.0, 1.0]])
    floor = np.diag(FLOOR_SIGMAS * fit.sigma_m / np.array([1.0, 1.0, LEVER_M])) ** 2
    return np.linalg.inv(np.linalg.inv(turn @ found.information @ turn.T + otherwise) + floor)
