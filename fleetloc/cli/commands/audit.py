"""Defines `fleetloc audit`, which lists who changed what on a server."""

import json
from datetime import datetime, timezone
from typing import Annotated

import typer

from fleetloc.cli.app import app
from fleetloc.cli.client import DEFAULT_SERVER, Client, Server, Token
from fleetloc.cli.options import AsJson


@app.command()
def audit(
    author: Annotated[str, typer.Option(metavar="NAME", help="Only what this token's holder did.")] = "",
    subject: Annotated[str, typer.Option(metavar="NAME", help="Only this vehicle, map or token.")] = "",
    as_json: AsJson = False,
    server: Server = DEFAULT_SERVER,
    token: Token = None,
) -> None:
    """List who sent commands and who changed maps, vehicles and tokens, oldest first.

    Example: fleetloc audit --subject agv1
    """
    entries = Client(server, token).items("/audit", author=author, subject=subject)[::-1]
    if as_json:
        print(json.dumps({"entries": entries}))
        return
    for entry in entries:
        details = (f"{key}={json.dumps(value, ensure_ascii=False)}" for key, value in entry["detail"].items())
        when = f"{datetime.fromtimestamp(entry['at'], timezone.utc):%Y-%m-%dT%H:%M:%SZ}"
        print(when, entry["author"], entry["action"], entry["subject"], *details, sep="  ")
