"""A short drive through a small room, written as a ROS map and a CARMEN log without any of our code."""

import numpy as np
from PIL import Image

WALLS = (0.0, 0.0, 8.0, 5.0)  # Each box is its least x and y, then its greatest, in metres.
PILLAR = (5.5, 3.2, 6.3, 4.0)
CRATE = (4.5, 0.5, 5.3, 1.1)  # Not on the map, so that the vehicle has a change to report.
START_X_M, Y_M, SPEED_M_S = 1.0, 2.0, 0.5
START = f"--start={START_X_M},{Y_M},0"
STEP_S = 0.125  # Longer than the agent's period of streaming, so every scan gives one pose.
SCANS = 40
_PIXEL_M, _MARGIN_M = 0.05, 0.525  # The margin puts each wall in the middle of a pixel.
_BEARINGS = np.radians(np.arange(-90, 91))


def true_x_m(scan):
    return START_X_M + SPEED_M_S * STEP_S * scan


def write_map(folder):
    pixels = np.full((round(WALLS[3] / _PIXEL_M) + 21, round(WALLS[2] / _PIXEL_M) + 21), 254, np.uint8)
    for box in (WALLS, PILLAR):
        left, bottom, right, top = (int((each + _MARGIN_M) / _PIXEL_M) for each in box)
        pixels[[bottom, top], left : right + 1] = pixels[bottom : top + 1, [left, right]] = 0
    Image.fromarray(pixels[::-1]).save(folder / "room.pgm")
    path = folder / "room.yaml"
    path.write_text(
        f"image: room.pgm\nresolution: {_PIXEL_M}\norigin: [{-_MARGIN_M}, {-_MARGIN_M}, 0.0]\n"
        "negate: 0\noccupied_thresh: 0.65\nfree_thresh: 0.196\n"
    )
    return path


def write_log(folder):
    rng, lines = np.random.default_rng(0), []
    for scan in range(SCANS):
        ranges = _ranges_m(true_x_m(scan)) + rng.normal(0, 0.01, len(_BEARINGS))
        pose, stamp = f"{true_x_m(scan)} {Y_M} 0", 1000 + scan * STEP_S
        beams = " ".join(f"{each:.3f}" for each in ranges)
        lines.append(f"FLASER {len(ranges)} {beams} {pose} {pose} {stamp} host {stamp}\n")
    path = folder / "room.log"
    path.write_text("".join(lines))
    return path


def _ranges_m(x_m):
    """The distance along each beam to the first side of a box."""
    place = np.array([[x_m], [Y_M]])
    directions = np.array([np.cos(_BEARINGS), np.sin(_BEARINGS)]) + 1e-12
    nearest = np.full(len(_BEARINGS), np.inf)
    for box in (WALLS, PILLAR, CRATE):
        crossings = (np.reshape(box, (2, 2, 1)) - place) / directions
        enters, leaves = crossings.min(axis=0).max(axis=0), crossings.max(axis=0).min(axis=0)
        hit = np.where(enters > 0, enters, leaves)
        nearest = np.where((enters <= leaves) & (hit > 0), np.minimum(nearest, hit), nearest)
    return nearest
