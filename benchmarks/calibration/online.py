"""Vehicles whose files are wrong, and which calibrate themselves while they drive."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from benchmarks.calibration._aligned import aligned_errors_m
from benchmarks.integrity._case import MAX_OVER_S, MAX_OVER_SHARE
from benchmarks.integrity._figures import Figures
from benchmarks.integrity._racking import Racking
from benchmarks.integrity._simulated import PERFECT, Miscalibration
from benchmarks.integrity._track import Track
from benchmarks.table import Row, public_data, start_of
from edge.inputs.recording import open_recording
from fleet.maps.load import load_site
from fleetloc.evaluation.replay import Replay
from fleetloc.evaluation.tum import read_tum

SEEDS = range(100, 104)
SETTLED_S, DURATION_S = 60.0, 90.0
MAX_RATIO, JARVIS_M = 1.3, 0.008
CASES = {
    "mounts off by 2 cm and 1 degree": Miscalibration(0.02, math.radians(1.0)),
    "stamps 40 ms late": Miscalibration(late_s=0.04),
    "one scanner knocked by 1 degree after 30 s": Miscalibration(knock_rad=math.radians(1.0), knock_s=30.0),
}


def rows() -> Iterator[Row]:
    yield _jarvis(public_data() / "bags/jarvis")
    perfect = _settled(_tracks(PERFECT))
    yield Row(
        f"a perfect vehicle, from {SETTLED_S:g} s on, {len(SEEDS)} seeds", "simulated", "", _text(perfect)
    )
    for title, wrong in CASES.items():
        tracks = _tracks(wrong)
        whole, settled = Figures.of(tracks), _settled(tracks)
        ratios = settled / perfect
        yield Row(
            f"no calibration, {title}",
            "simulated",
            f"inside the bound from the start; then {MAX_RATIO} times that error and bound",
            f"over bound {whole.over_share:.2%}, for {whole.longest_over_s:.2f} s; "
            f"{_text(settled)}: {ratios[0]:.2f} and {ratios[1]:.2f} times",
            whole.over_share <= MAX_OVER_SHARE
            and whole.longest_over_s <= MAX_OVER_S
            and ratios.max() <= MAX_RATIO,
        )


def _jarvis(folder: Path) -> Row:
    site_map, start = load_site(folder / "map.yaml", None), start_of(folder)
    replay = Replay(open_recording(folder / "jarvis.bag"), site_map, start=start)
    track = np.array([(stamp, *estimate.pose) for stamp, estimate in replay])
    late = track[track[:, 0] > (track[0, 0] + track[-1, 0]) / 2]
    mean_m = aligned_errors_m(late, read_tum(folder / "reference.tum")).mean()
    case = "jarvis with no vehicle file, its second half, clock and frame fitted"
    return Row(case, "real", f"mean {1e3 * JARVIS_M:g} mm", f"mean {1e3 * mean_m:.1f} mm", mean_m <= JARVIS_M)


def _tracks(wrong: Miscalibration) -> list[Track]:
    return list(map(Racking(restocked=0.0, duration_s=DURATION_S, wrong=wrong), SEEDS))


def _settled(tracks: Sequence[Track]) -> np.ndarray:
    """The RMS error and the median bound, of all poses once the calibration should have settled."""
    errors_m = np.concatenate([each.error_m[each.seconds >= SETTLED_S] for each in tracks])
    bounds_m = np.concatenate([each.bound_m[each.seconds >= SETTLED_S] for each in tracks])
    return np.array([np.sqrt(np.mean(errors_m**2)), np.median(bounds_m)])


def _text(figures: np.ndarray) -> str:
    return "{:.1f} mm RMS, median bound {:.0f} mm".format(*1000 * figures)
