"""Defines `fleetloc vehicle`, which registers vehicles and sends them commands."""

import time
from pathlib import Path
from typing import Annotated

import typer

from fleet.errors import FleetlocError, InputError
from fleetloc.cli.app import app
from fleetloc.cli.client import DEFAULT_SERVER, Client, Server, Token, checked_id
from fleetloc.cli.options import parse_pose

_POLL_INTERVAL_S = 0.3
_FAILURES = {
    "unconfirmed": "did not confirm the command in time",
    "expired": "had no measurement to apply the command to",
    "wrong_map": "is on another map",
}

VehicleId = Annotated[str, typer.Argument(metavar="ID", help="Letters, digits, _ and -.")]

vehicle_app = typer.Typer(help="Manage the vehicles of a site.", no_args_is_help=True)
app.add_typer(vehicle_app, name="vehicle")


@vehicle_app.command()
def add(
    vehicle_id: VehicleId,
    map_name: Annotated[str, typer.Option("--map", metavar="NAME", help="The map that it drives on.")],
    out: Annotated[Path, typer.Option(metavar="LINK", help="The link file to write. It holds a password.")],
    replace: Annotated[
        bool, typer.Option("--replace", help="Give a known vehicle a new link. It keeps its history.")
    ] = False,
    server: Server = DEFAULT_SERVER,
    token: Token = None,
) -> None:
    """Register a vehicle, and write the link file that its agent connects with.

    Example: fleetloc vehicle add agv1 --map hall --out agv1.link
    """
    from fleet.files import replacing
    from fleet.settings import validate
    from fleet.wire.link import Link, write_link

    new = {
        "id": checked_id(vehicle_id, "vehicle id"),
        "map": checked_id(map_name, "--map"),
        "replace": replace,
    }
    _spare_other_link(out, vehicle_id)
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


@vehicle_app.command()
def revoke(vehicle_id: VehicleId, server: Server = DEFAULT_SERVER, token: Token = None) -> None:
    """End a vehicle's login and refuse its reports. `vehicle add --replace` lets it in again.

    Example: fleetloc vehicle revoke agv1
    """

    answer = Client(server, token).request("POST", f"/vehicles/{checked_id(vehicle_id, 'vehicle id')}/revoke")
    print(f"{vehicle_id} is revoked. Its history stays.")
    if not answer["login_removed"]:
        print(f"The server does not keep your broker's logins, so remove user {vehicle_id} there.")


@vehicle_app.command()
def set_pose(
    vehicle_id: VehicleId,
    pose: Annotated[str, typer.Option(metavar="X,Y,YAW", help="On its map, in metres and radians.")],
    server: Server = DEFAULT_SERVER,
    token: Token = None,
) -> None:
    """Tell a vehicle where it is, and wait for it to confirm.

    Example: fleetloc vehicle set-pose agv1 --pose=1.5,-2,0
    """
    parsed = parse_pose(pose, "--pose") or ()
    _command(Client(server, token), vehicle_id, "pose", dict(zip(("x", "y", "yaw"), parsed, strict=True)))
    print(f"{vehicle_id} took the pose.")


@vehicle_app.command()
def relocalize(vehicle_id: VehicleId, server: Server = DEFAULT_SERVER, token: Token = None) -> None:
    """Make a vehicle forget its pose and search the map, and wait for it to confirm.

    Example: fleetloc vehicle relocalize agv1
    """
    _command(Client(server, token), vehicle_id, "relocalize", {})
    print(f"{vehicle_id} is searching the map.")


def _spare_other_link(out: Path, vehicle_id: str) -> None:
    """Refuses to overwrite another vehicle's link file, which may hold the only copy of its password."""
    from fleet.wire.link import read_link

    try:
        owner = read_link(out).vehicle if out.is_file() else vehicle_id
    except InputError:
        return
    if owner != vehicle_id:
        raise InputError(f"{out}: is the link of {owner}, whose login would be lost; give --out another name")


def _command(client: Client, vehicle_id: str, action: str, body: dict[str, float]) -> None:
    """Sends a command and waits for its result.

    The wait always ends, since the server lets commands expire.
    """

    route = f"/vehicles/{checked_id(vehicle_id, 'vehicle id')}"
    command_id, state = client.request("POST", f"{route}/{action}", json=body)["id"], "pending"
    while state == "pending":
        time.sleep(_POLL_INTERVAL_S)
        recent = client.request("GET", f"{route}/commands")["items"]
        state = next((each["state"] for each in recent if each["id"] == command_id), "unconfirmed")
    if state != "done":
        why = _FAILURES.get(state, "refused the command")
        raise FleetlocError(f"{vehicle_id} {why}; look at `fleetloc status`, then try again")
