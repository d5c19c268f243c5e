"""Defines `fleetloc map push`, which uploads a map to a server."""

import json
from typing import Annotated

import typer

from fleetloc.cli.app import map_app
from fleetloc.cli.client import DEFAULT_SERVER, Client, Reason, Server, Token, checked_id
from fleetloc.cli.map_files import MapFile
from fleetloc.cli.options import AsJson, Survey
from fleetloc.cli.progress import working


@map_app.command()
def push(
    path: MapFile,
    name: Annotated[str, typer.Option("--name", metavar="NAME", help="What the server calls the map.")],
    reflectors: Survey = None,
    reason: Reason = "",
    as_json: AsJson = False,
    server: Server = DEFAULT_SERVER,
    token: Token = None,
) -> None:
    """Make a map the active version on the server, which hands it to the vehicles.

    Example: fleetloc map push hall.flmap --name hall
    """
    from fleet.maps.flmap import encode_map
    from fleet.maps.load import load_map
    from fleet.maps.survey import with_survey

    checked_id(name, "--name")
    client = Client(server, token)
    site_map = with_survey(load_map(path), reflectors)
    route = f"/maps/{name}/versions"
    with working("Sending"):
        answer = client.request("POST", route, params={"reason": reason}, content=encode_map(site_map))
    outcome = "is now active" if answer["changed"] else "already holds this map; nothing changed"
    print(json.dumps(answer) if as_json else f"{name} version {answer['version']} {outcome}.")
