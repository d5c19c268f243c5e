"""Defines `fleetloc map info` and `show`, which describe and draw a map file."""

import json
from pathlib import Path
from typing import Annotated

import typer

from fleet.files import write_bytes
from fleetloc.cli.app import map_app
from fleetloc.cli.map_files import MapFile, files_of
from fleetloc.cli.options import AsJson
from fleetloc.cli.outputs import check_outputs, check_suffix
from fleetloc.cli.progress import working


@map_app.command()
def info(path: MapFile, as_json: AsJson = False) -> None:
    """Print a map's size and contents.

    Example: fleetloc map info hall.flmap
    """
    from fleet.maps.load import load_map
    from fleetloc.mapping.tools.summary import summarize

    summary = summarize(load_map(path))
    if as_json:
        print(json.dumps(summary._asdict()))
        return
    if summary.bounds_m:
        left, bottom, right, top = summary.bounds_m
        print(f"size        {right - left:.1f} x {top - bottom:.1f} m")
        print(f"x           {left:.2f} to {right:.2f} m\ny           {bottom:.2f} to {top:.2f} m")
    print(f"open floor  {summary.floor_m2:,.0f} m2")
    print(f"cells       {summary.cells:,} in {summary.tiles:,} tiles")
    print(f"reflectors  {summary.reflectors:,}\nhash        {summary.hash}")


@map_app.command()
def show(
    path: MapFile,
    out: Annotated[Path, typer.Option(metavar="PNG", help="The picture to write.")],
    since: Annotated[
        Path | None, typer.Option(metavar="MAP", help="Mark what was added and removed since this map.")
    ] = None,
) -> None:
    """Draw a map as a picture, with a grid of its coordinates.

    Example: fleetloc map show hall.flmap --out hall.png
    """
    from fleet.maps.load import load_map
    from fleet.maps.picture import map_picture

    check_outputs([out], inputs=[*files_of(path), *files_of(since)])
    check_suffix(out, ".png")
    with working("Drawing"):
        write_bytes(out, map_picture(load_map(path), load_map(since) if since else None, grid=True))
    print(out)
