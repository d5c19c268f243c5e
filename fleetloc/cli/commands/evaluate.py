"""`fleetloc eval`."""

import json
import math
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from fleet.errors import InputError
from fleetloc.cli.app import app


@app.command("eval")
def evaluate(
    estimate: Annotated[Path, typer.Argument(metavar="ESTIMATE", help="A TUM trajectory.")],
    reference: Annotated[Path, typer.Argument(metavar="REFERENCE", help="The true one, in the same frame.")],
    max_diff: Annotated[float, typer.Option(metavar="S", help="How far apart paired stamps may be.")] = 0.01,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, in metres and radians.")] = False,
) -> None:
    """Measure a trajectory's error in the plane, with no alignment."""
    from fleetloc.evaluation.accuracy import compare
    from fleetloc.evaluation.tum import read_tum

    if not 0 <= max_diff < math.inf:
        raise InputError(f"--max-diff is {max_diff}; give seconds, such as 0.01")
    accuracy = compare(read_tum(estimate), read_tum(reference), max_diff)
    if as_json:
        print(json.dumps(asdict(accuracy)))
        return
    for name in ("rmse", "mean", "median", "p95", "max"):
        print(f"{name:9}{getattr(accuracy, name + '_m'):.6f} m")
    print(f"yaw rmse {accuracy.yaw_rmse_rad:.6f} rad")
    print(f"yaw max  {accuracy.yaw_max_rad:.6f} rad")
    print(f"pairs    {accuracy.pairs} of {accuracy.reference_poses} reference poses")
