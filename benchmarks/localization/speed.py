"""CPU time: of a whole replay beside MRPT's, and of a fast scanner as a share of one core."""

import math
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.localization._mrpt import PARTICLES, Mrpt
from benchmarks.localization._processes import replay
from benchmarks.localization._runs import beside_truth, drawn_map, localizer_at_start
from benchmarks.table import Row, public_data
from fleetloc.evaluation.accuracy import compare
from fleetloc.evaluation.tum import read_tum
from fleetloc.sim import Scanner, Simulation, Vehicle, Warehouse

FAST_SCANNER = Scanner(rate_hz=35.0, beams=2400, field_of_view_rad=math.tau)
DRIVE_S = 40.0
ROUNDS = 2  # The least counts, as a first run may compile kernels.


def rows() -> Iterator[Row]:
    yield _fast_scanner()
    yield _beside_mrpt()


def _fast_scanner() -> Row:
    hall = Warehouse()
    simulation = Simulation(hall.world(), hall.lap(), Vehicle(scanners=(FAST_SCANNER,)))
    measurements, spent_s = list(simulation.measurements(DRIVE_S)), []
    for _ in range(ROUNDS):
        localizer = localizer_at_start(simulation, drawn_map(hall))
        began_s = time.process_time()
        estimates = list(filter(None, map(localizer.process, measurements)))
        spent_s.append(time.process_time() - began_s)
    share, localized = min(spent_s) / DRIVE_S, beside_truth(simulation, estimates).localized.mean()
    return Row(
        "2,400 beams at 35 Hz with odometry, IMU and map learning",
        "simulated",
        "aim: 10% of one core",
        f"{share:.1%}, {localized:.1%} localized",
        share <= 0.1,
    )


def _beside_mrpt() -> Row:
    intel = public_data() / "carmen" / "intel"
    scored = read_tum(intel / "scored.tum")
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, "out.tum")
        our_s = min(replay(intel, intel / "map.yaml", out).cpu_s for _ in range(ROUNDS))
        their_track, their_s = Mrpt(intel, Path(folder)).localize()
        ours, theirs = compare(read_tum(out), scored), compare(their_track, scored)
    return Row(
        f"CPU of a whole intel replay, beside MRPT's pf-localization with {PARTICLES} particles",
        "real",
        "half or less",
        f"{our_s / their_s:.2f}: {our_s:.1f} s at {100 * ours.rmse_m:.1f} cm, "
        f"MRPT {their_s:.1f} s at {100 * theirs.rmse_m:.1f} cm",
        our_s <= their_s / 2,
    )
