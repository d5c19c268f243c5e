"""Defines `fleetloc eval`, which measures a trajectory's error."""

import json
import math
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

from fleet.errors import InputError
from fleet.files import replacing
from fleetloc.cli.app import app
from fleetloc.cli.options import AsJson
from fleetloc.cli.outputs import check_outputs


@app.command("eval")
def evaluate(
    estimate: Annotated[Path, typer.Argument(metavar="ESTIMATE", help="A TUM trajectory, or a details CSV.")],
    reference: Annotated[Path, typer.Argument(metavar="REFERENCE", help="The true one, in the same frame.")],
    max_diff: Annotated[float, typer.Option(metavar="S", help="How far apart paired stamps may be.")] = 0.01,
    delta: Annotated[float, typer.Option(metavar="M", help="The stretch for the relative error.")] = 1.0,
    align: Annotated[bool, typer.Option("--align", help="First fit the estimate to the reference.")] = False,
    details: Annotated[
        Path | None,
        typer.Option(metavar="CSV", help="The estimate's details, to check covariance and bound."),
    ] = None,
    plot: Annotated[Path | None, typer.Option(metavar="PNG", help="Also draw tracks and errors.")] = None,
    as_json: AsJson = False,
) -> None:
    """Measure a trajectory's absolute and relative error in the plane, and check its covariance and bound.

    Example: fleetloc eval run.tum reference.tum
    """
    from fleetloc.evaluation.accuracy import accuracy_of, check_bounds, inside_ellipse, paired
    from fleetloc.evaluation.details import is_details, read_bounds, read_details
    from fleetloc.evaluation.relative import aligned, relative_error
    from fleetloc.evaluation.tum import read_tum

    if not 0 <= max_diff < math.inf:
        raise InputError(f"--max-diff is {max_diff}; give seconds, such as 0.01")
    if not 0 < delta < math.inf:
        raise InputError(f"--delta is {delta}; give metres, such as 1")
    check_outputs([plot], inputs=[estimate, reference, details])
    stated = read_details(details) if details else None
    if is_details(estimate):
        track = read_details(estimate)
        stated = track if stated is None else stated
    else:
        track = read_tum(estimate)
    truth = read_details(reference)[:, :4] if is_details(reference) else read_tum(reference)
    ours, true = paired(track, truth, max_diff)
    relative = relative_error(ours, true, delta)
    if align:
        ours = aligned(ours, true)
    result = asdict(accuracy_of(ours, true, len(truth)))
    result["aligned"], result["rpe"] = align, asdict(relative) if relative else None
    result["inside_95"] = None if stated is None else inside_ellipse(stated, truth, max_diff)
    bounds = None if stated is None else read_bounds(details or estimate)
    held = None if bounds is None else check_bounds(bounds, truth, max_diff)
    result["bound"] = asdict(held) if held else None
    if plot:
        from fleetloc.evaluation.error_plot import save_error_plot

        with replacing(plot) as picture:
            shown = (ours, true) if stated is None or align else paired(stated, truth, max_diff)
            save_error_plot(picture, *shown)
    print(json.dumps(result) if as_json else _text(result))


def _text(result: dict[str, Any]) -> str:
    lines = [f"{name:9}{result[name + '_m']:.6f} m" for name in ("rmse", "mean", "median", "p95", "max")]
    lines += [
        f"yaw rmse {result['yaw_rmse_rad']:.6f} rad",
        f"yaw max  {result['yaw_max_rad']:.6f} rad",
        f"pairs    {result['pairs']} of {result['reference_poses']} reference poses",
    ]
    if result["aligned"]:
        lines.append("aligned  by a turn and a shift")
    if rpe := result["rpe"]:
        lines.append(
            f"rpe      {rpe['rmse_m']:.6f} m and {rpe['yaw_rmse_rad']:.6f} rad "
            f"in {rpe['stretches']} stretches of {rpe['delta_m']:g} m"
        )
    if result["inside_95"] is not None:
        lines.append(f"ellipse  {result['inside_95']:.1%} of the true positions are inside the 95% ellipse")
    if bound := result["bound"]:
        lines.append(
            f"bound    {bound['over_share']:.2%} of the drivable poses are further off than their bound "
            f"({bound['over']} of {bound['drivable']}); its median is {bound['median_m']:g} m"
        )
    return "\n".join(lines)
