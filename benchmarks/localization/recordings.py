"""Public recordings, scored on scans that are in no map."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.localization._processes import fleetloc, log_of, replay
from benchmarks.table import Row, public_data
from fleetloc.evaluation.accuracy import Accuracy, compare
from fleetloc.evaluation.tum import read_tum, tum_line

TARGETS_M = {"intel": 0.03, "fr079": 0.04}
NEVER_OFF_M = 1.0


def rows() -> Iterator[Row]:
    for name, target_m in TARGETS_M.items():
        data_set = public_data() / "carmen" / name
        scored, reference = read_tum(data_set / "scored.tum"), read_tum(data_set / "reference.tum")
        with tempfile.TemporaryDirectory() as folder:
            out, poses, drawn = (Path(folder, each) for each in ("out.tum", "unscored.tum", "drawn.flmap"))
            replay(data_set, data_set / "map.yaml", out)
            on_given = read_tum(out)
            unscored = reference[~np.isin(reference[:, 0], scored[:, 0])]
            poses.write_text("".join(tum_line(*row) for row in unscored.tolist()))
            fleetloc("map", "build", log_of(data_set), "--poses", poses, "--out", drawn)
            replay(data_set, drawn, out)
            on_drawn = read_tum(out)
        given = compare(on_given, scored)
        yield Row(
            f"{name} on its 5 cm map",
            "real",
            f"{100 * target_m:.1f} cm RMSE, never {NEVER_OFF_M:g} m off",
            _summary(given),
            given.rmse_m <= target_m and given.max_m < NEVER_OFF_M and given.pairs == len(scored),
        )
        yield Row(
            f"{name} on a map drawn from the reference scans that are not scored",
            "real",
            "",
            _summary(compare(on_drawn, scored)),
        )
        # What both runs share is the reference's error, and any that does not come from the map's form.
        between = compare(on_given[np.isin(on_given[:, 0].round(3), scored[:, 0].round(3))], on_drawn)
        yield Row(f"{name}, those two runs against each other", "real", "", _summary(between))


def _summary(accuracy: Accuracy) -> str:
    return (
        f"{100 * accuracy.rmse_m:.2f} cm RMSE, median {100 * accuracy.median_m:.2f} cm, "
        f"at most {accuracy.max_m:.2f} m"
    )
