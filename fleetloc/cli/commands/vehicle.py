"""`fleetloc vehicle`"""

from pathlib import Path
from typing import Annotated

import typer

from fleetloc.cli.app import app
from fleetloc.cli.client import DEFAULT_SERVER, Client, Server, Token

vehicle_app = typer.Typer(help="Manage the vehicles of a site.", no_args_is_help=True)
app.add_typer(vehicle_app, name="vehicle")


@vehicle_app.command()
def add(
    vehicle_id: Annotated[str, typer.Argument(metavar="ID", help="Letters, digits, _ and -.")],
    map_name: Annotated[str, typer.Option("--map", metavar="NAME", help="The map that it drives on.")],
    out: Annotated[Path, typer.Option(metavar="LINK", help="The link file to write. It holds a password.")],
    replace: Annotated[
        bool, typer.Option("--replace", help="Give a known vehicle a new link. It keeps its history.")
    ] = False,
    server: Server = DEFAULT_SERVER,
    token: Token = None,
) -> None:
    """Register a vehicle, and write the link file that its agent connects with."""
    from fleet.files import replacing
    from fleet.settings import validate
    from fleet.wire.link import Link, write_link
    from fleet.wire.topics import check_id

    new = {"id": check_id(vehicle_id, "vehicle id"), "map": check_id(map_name, "--map"), "replace": replace}
    client = Client(server, token)
    with replacing(out, secret=True) as scratch:  # Opened first: the server tells the password only once.
        answer = client.request("POST", "/vehicles", json=new)
        link = validate(Link, answer.get("link", {}), f"the answer of {server}")
        write_link(scratch, link)
    print(f"Added {vehicle_id}. On the vehicle, run: fleetloc agent --link {out} --state DIR")
    if answer["map_version"] is None:
        print(f"There is no map {map_name} yet; add it with `fleetloc map push MAP --name {map_name}`.")
    if not answer["login_active"]:
        print(f"If {link.broker} asks for logins, add user {vehicle_id} there, with the password in {out}.")
