"""Defines `fleetloc status`, which summarizes a site in the terminal."""

import json
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from typing import Annotated, Any

import typer

from fleet.errors import FleetlocError, InputError
from fleetloc.cli.app import app
from fleetloc.cli.client import DEFAULT_SERVER, Client, Server, Token
from fleetloc.cli.options import AsJson
from fleetloc.cli.outputs import printable

_WATCH_INTERVAL_S = 2.0
_CLEAR_SCREEN = "\x1b[H\x1b[2J"
_HEADINGS = ("vehicle", "link", "state", "match", "x", "y", "yaw", "map")


@app.command()
def status(
    as_json: AsJson = False,
    watch: Annotated[bool, typer.Option("--watch", help="Repeat every 2 s until Ctrl-C.")] = False,
    server: Server = DEFAULT_SERVER,
    token: Token = None,
) -> None:
    """Show a site's vehicles, maps and open alerts.

    Example: fleetloc status --watch
    """
    client = Client(server, token)
    if not watch:
        print(_report(client, as_json))
        return
    clear = _CLEAR_SCREEN if sys.stdout.isatty() and not as_json else ""
    with suppress(KeyboardInterrupt):
        while True:
            try:
                print(clear + _report(client, as_json), flush=True)
            except InputError:
                raise
            except FleetlocError as error:  # A watch outlasts a restart, but shows nothing stale.
                print(f"{clear}fleetloc: {error}", file=sys.stderr)
            time.sleep(_WATCH_INTERVAL_S)


def _report(client: Client, as_json: bool) -> str:
    site = {name: client.items(f"/{name}") for name in ("vehicles", "maps")}
    site["alerts"] = client.items("/alerts", open="true")
    if as_json:
        return json.dumps(site)
    return "\n".join(map(printable, _lines(site)))


def _lines(site: dict[str, list[dict[str, Any]]]) -> Iterator[str]:
    if vehicles := site["vehicles"]:
        rows = [_HEADINGS, *map(_row, vehicles)]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        yield from ("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
        yield ""
    online = sum(each["online"] for each in vehicles)
    in_service = sum(not each["revoked_at"] for each in vehicles)
    yield f"Vehicles online: {online} of {in_service}. Open alerts: {len(site['alerts'])}."
    for each in site["maps"]:
        waiting = f"; version {each['pending']} waits for approval" if each["pending"] else ""
        yield f"Map {each['name']} is at version {each['version']}{waiting}."
    for alert in sorted(site["alerts"], key=lambda each: each["severity"] != "critical"):
        taken = f" (acknowledged by {alert['acknowledged_by']})" if alert["acknowledged_by"] else ""
        yield ""
        yield f"Alert {alert['id']}, {alert['severity']}: {alert['kind']} of {alert['subject']}{taken}"
        yield f"  {alert['reason']}"
        yield f"  {alert['action']}"


def _row(vehicle: dict[str, Any]) -> tuple[str, ...]:
    pose = vehicle["pose"] or {}
    numbers = (vehicle["match"], pose.get("x"), pose.get("y"), pose.get("yaw"))
    return (
        vehicle["id"],
        "revoked" if vehicle["revoked_at"] else "online" if vehicle["online"] else "offline",
        vehicle["state"],
        *("-" if each is None else f"{each:.2f}" for each in numbers),
        vehicle["map"] + (f" v{vehicle['map_version']}" if vehicle["map_version"] else ""),
    )
