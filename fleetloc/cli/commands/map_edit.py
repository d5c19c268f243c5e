"""Defines `fleetloc map align` and `erase`, which edit a map file."""

import json
import math
import re
from typing import TYPE_CHECKING, Annotated

import typer

from fleet.errors import InputError
from fleetloc.cli.app import map_app
from fleetloc.cli.map_files import MapFile, NewMap, open_to_change
from fleetloc.cli.options import AsJson, parse_pose

if TYPE_CHECKING:
    from fleet.arrays import Floats

MAX_CORNERS = 1000


@map_app.command()
def align(
    path: MapFile,
    out: NewMap,
    by: Annotated[
        str | None,
        typer.Option(metavar="X,Y,YAW", help="Turn about the origin (radians), then shift (metres)."),
    ] = None,
    pair: Annotated[
        list[str] | None,
        typer.Option(metavar="X,Y:X,Y", help="A point of the map and where it belongs. Give two or more."),
    ] = None,
    walls: Annotated[bool, typer.Option("--walls", help="Turn the main walls onto the axes.")] = False,
    as_json: AsJson = False,
) -> None:
    """Turn and shift a map into another frame.

    Example: fleetloc map align hall.flmap --walls --out square.flmap
    """
    import numpy as np

    from fleet.maps.flmap import write_flmap
    from fleetloc.mapping.tools.aligning import fit_pairs, square_to_walls
    from fleetloc.mapping.tools.moving import moved

    if (by is not None) + bool(pair) + walls != 1:
        raise InputError("say how to align the map: give one of --by X,Y,YAW, --pair X,Y:X,Y or --walls")
    move, misfit, misfits_m = parse_pose(by, "--by"), "", np.zeros(0)
    if pair:
        points = np.array([_points(each, "--pair", range(2, 3), "1,2:11.5,2") for each in pair])
        move, misfits_m = fit_pairs(points[:, 0], points[:, 1])
        misfit = f"; the pairs are off by {', '.join(f'{1000 * each:.0f}' for each in misfits_m)} mm"
    site_map = open_to_change(path, out)
    move = move or square_to_walls(site_map)
    write_flmap(out, moved(site_map, move))
    degrees = math.degrees(move.yaw)
    text = f"{out}: moved --by={move.x:.4f},{move.y:.4f},{move.yaw:.9f} ({degrees:.3f} degrees){misfit}"
    print(json.dumps({"by": list(move), "misfits_m": misfits_m.tolist()}) if as_json else text)


@map_app.command()
def erase(
    path: MapFile,
    out: NewMap,
    rectangle: Annotated[str | None, typer.Option(metavar="X,Y:X,Y", help="Two opposite corners.")] = None,
    polygon: Annotated[str | None, typer.Option(metavar="X,Y:X,Y:...", help="Three or more corners.")] = None,
    floor: Annotated[bool, typer.Option("--floor", help="Leave open floor there, not unknown.")] = False,
    as_json: AsJson = False,
) -> None:
    """Remove the walls and reflectors of an area.

    Example: fleetloc map erase hall.flmap --rectangle=1,2:4,3.5 --out new.flmap
    """
    import numpy as np

    from fleet.maps.flmap import write_flmap
    from fleetloc.mapping.tools.erasing import erased

    if rectangle is not None and polygon is None:
        (ax, ay), (bx, by) = _points(rectangle, "--rectangle", range(2, 3), "1,2:4,3.5")
        corners = np.array([(ax, ay), (bx, ay), (bx, by), (ax, by)])
    elif polygon is not None and rectangle is None:
        corners = _points(polygon, "--polygon", range(3, MAX_CORNERS + 1), "0,0:4,0:4,3")
    else:
        raise InputError("say what to erase: give one of --rectangle X,Y:X,Y or --polygon X,Y:X,Y:X,Y")
    old = open_to_change(path, out)
    new = erased(old, corners, as_floor=floor)
    write_flmap(out, new)
    cells, reflectors = len(old.cells()) - len(new.cells()), len(old.reflectors) - len(new.reflectors)
    facts = {"removed_cells": cells, "removed_reflectors": reflectors}
    print(json.dumps(facts) if as_json else f"{out}: erased {cells:,} cells and {reflectors:,} reflectors")


def _points(text: str, flag: str, counts: range, example: str) -> "Floats":
    import numpy as np

    from fleet.maps.reflector import MAX_COORDINATE_M

    try:
        points = np.array([float(each) for each in re.split("[,:]", text)]).reshape(-1, 2)
    except ValueError:
        points = np.zeros((0, 2))
    if len(points) not in counts or not (np.abs(points) <= MAX_COORDINATE_M).all():
        wanted = f"{counts[0]} to {counts[-1]}" if len(counts) > 1 else counts[0]
        raise InputError(f"{flag} is {text[:80]!r}; give {wanted} points in metres, such as {flag}={example}")
    return points
