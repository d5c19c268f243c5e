"""Dead reckoning of four kinds of robot under motion capture, as drawn and calibrated on another run."""

import itertools
from collections.abc import Iterator

from benchmarks.fusion._runs import folder_of, score, vehicle
from benchmarks.table import Row
from edge.inputs.recording import open_recording
from fleetloc.commissioning.calibration.calibrate import calibrate
from fleetloc.commissioning.calibration.reference import from_file

CALIBRATED_M = {"differential": 0.03, "tricycle": 0.08}
NOMINAL_M = {"omni": (0.175, 0.063, 0.087), "mecanum": (0.095, 0.110)}  # by the published kinematics


def _crosswise(kind: str, runs: int) -> list[float]:
    """The RMSE of each run, calibrated on each other."""
    drawn, names = vehicle(f"optiodom-{kind}"), [f"optiodom/{kind}{k + 1}" for k in range(runs)]
    fitted = {}
    for name in names:
        folder = folder_of(name)
        reference = from_file(folder / "reference.tum")
        fitted[name] = calibrate(open_recording(folder, drawn), drawn, reference).settings
    return [score(other, fitted[name]).rmse_m for name, other in itertools.permutations(names, 2)]


def _listed(errors: list[float]) -> str:
    return ", ".join(f"{each:.3f}" for each in errors) + " m"


def rows() -> Iterator[Row]:
    for kind, limit_m in CALIBRATED_M.items():
        errors = _crosswise(kind, 3)
        case = f"optiodom {kind}, calibrated on one run, RMSE of the others"
        yield Row(case, "real", f"{limit_m} m", _listed(errors), max(errors) <= limit_m)
    for kind, listed in NOMINAL_M.items():
        errors = [score(f"optiodom/{kind}{k + 1}", f"optiodom-{kind}").rmse_m for k in range(len(listed))]
        met = all(abs(ours / theirs - 1) <= 0.05 for ours, theirs in zip(errors, listed, strict=True))
        yield Row(
            f"optiodom {kind}, as drawn", "real", f"within 5% of {_listed([*listed])}", _listed(errors), met
        )
        yield Row(
            f"optiodom {kind}, calibrated on one run", "real", "", _listed(_crosswise(kind, len(listed)))
        )
