"""Defines `fleetloc map approve`, `reject`, `activate`, `rollback` and `assign`, which choose what vehicles
run.
"""

import json
from typing import Annotated

import typer

from fleetloc.cli.app import map_app
from fleetloc.cli.client import DEFAULT_SERVER, Client, MapName, Reason, Server, Token, checked_id, map_route
from fleetloc.cli.options import AsJson

Version = Annotated[int, typer.Argument(metavar="VERSION", help="As `fleetloc map versions` lists it.")]


def _decide(client: Client, name: str, route: str, reason: str, as_json: bool) -> None:
    answer = client.request("POST", f"{map_route(name)}/{route}", json={"reason": reason})
    print(json.dumps(answer) if as_json else f"{name} version {answer['version']} is active.")


def _register(action: str, summary: str) -> None:
    @map_app.command(action, help=f"{summary}\n\nExample: fleetloc map {action} hall 3")
    def command(
        name: MapName,
        version: Version,
        reason: Reason = "",
        as_json: AsJson = False,
        server: Server = DEFAULT_SERVER,
        token: Token = None,
    ) -> None:
        _decide(Client(server, token), name, f"versions/{version}/{action}", reason, as_json)


_register("approve", "Make a pending version the active one.")
_register("reject", "Turn a pending version down, with the deltas that it rests on.")
_register("activate", "Make any version the active one.")


@map_app.command()
def rollback(
    name: MapName,
    reason: Reason = "",
    as_json: AsJson = False,
    server: Server = DEFAULT_SERVER,
    token: Token = None,
) -> None:
    """Go back to the version that was active before this one.

    Example: fleetloc map rollback hall
    """
    _decide(Client(server, token), name, "rollback", reason, as_json)


@map_app.command()
def assign(
    name: MapName,
    vehicle: Annotated[str, typer.Argument(metavar="VEHICLE", help="The vehicle's id.")],
    server: Server = DEFAULT_SERVER,
    token: Token = None,
) -> None:
    """Move a vehicle to this map, such as another floor. It keeps its link.

    Example: fleetloc map assign upstairs agv1
    """

    route = f"/vehicles/{checked_id(vehicle, 'vehicle id')}/map"
    answer = Client(server, token).request("POST", route, json={"map": checked_id(name, "map name")})
    print(f"{vehicle} is offered {name} version {answer['map_version']}, and will search for itself there.")
