"""Defines `fleetloc map lock`, `unlock` and `zones`, which protect parts of a map from updates."""

import math
from typing import Annotated

import typer

from fleet.errors import InputError
from fleetloc.cli.app import map_app
from fleetloc.cli.client import DEFAULT_SERVER, Client, MapName, Server, Token, checked_id, map_route
from fleetloc.cli.options import AsJson
from fleetloc.cli.outputs import print_result

ZoneName = Annotated[str, typer.Argument(metavar="ZONE", help="Letters, digits, _ and -.")]


@map_app.command()
def lock(
    name: MapName,
    zone: ZoneName,
    corners: Annotated[
        str, typer.Option(metavar="X,Y,X,Y,...", help="Two opposite corners of a box, or all of a polygon.")
    ],
    server: Server = DEFAULT_SERVER,
    token: Token = None,
) -> None:
    """Keep the fleet's reports from changing a part of a map.

    Example: fleetloc map lock hall dock --corners=0,0,10,5
    """
    body = {"name": zone, "polygon": _polygon(corners)}
    Client(server, token).request("POST", f"{map_route(name)}/zones", json=body)
    print(f"{zone} on {name} is locked.")


@map_app.command()
def unlock(name: MapName, zone: ZoneName, server: Server = DEFAULT_SERVER, token: Token = None) -> None:
    """Let a locked zone change again.

    Example: fleetloc map unlock hall dock
    """

    Client(server, token).request("DELETE", f"{map_route(name)}/zones/{checked_id(zone, 'zone name')}")
    print(f"{zone} on {name} is unlocked.")


@map_app.command()
def zones(
    name: MapName, as_json: AsJson = False, server: Server = DEFAULT_SERVER, token: Token = None
) -> None:
    """List a map's locked zones.

    Example: fleetloc map zones hall
    """
    locked = Client(server, token).items(f"{map_route(name)}/zones")
    lines = []
    for each in locked:
        corners = " ".join(f"{x:.10g},{y:.10g}" for x, y in each["polygon"])
        lines.append(f"{each['name']}, locked by {each['author']}: {corners}")
    print_result({"zones": locked}, as_json, lines or [f"{name} has no locked zone."])


def _polygon(corners: str) -> list[tuple[float, float]]:
    try:
        numbers = [float(each) for each in corners.replace(":", ",").split(",")]
    except ValueError:
        numbers = []
    xs, ys = numbers[::2], numbers[1::2]
    if len(xs) != len(ys) or min(len(set(xs)), len(set(ys))) < 2 or not all(map(math.isfinite, numbers)):
        raise InputError(f"--corners is {corners[:60]!r}; give an area in metres, such as --corners=0,0,10,5")
    if len(xs) == 2:
        xs, ys = [xs[0], xs[1], xs[1], xs[0]], [ys[0], ys[0], ys[1], ys[1]]
    return list(zip(xs, ys, strict=True))
