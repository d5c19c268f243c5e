"""Defines `fleetloc alert`, which acknowledges a site's alerts."""

from typing import Annotated

import typer

from fleetloc.cli.app import app
from fleetloc.cli.client import DEFAULT_SERVER, Client, Server, Token

alert_app = typer.Typer(help="Handle a site's alerts.", no_args_is_help=True)
app.add_typer(alert_app, name="alert")


@alert_app.command()
def ack(
    alert_id: Annotated[int, typer.Argument(metavar="ID", help="Its number in `fleetloc status`.")],
    server: Server = DEFAULT_SERVER,
    token: Token = None,
) -> None:
    """Record that somebody is seeing to an alert. It stays open until its fault is gone.

    Example: fleetloc alert ack 12
    """
    alert = Client(server, token).request("POST", f"/alerts/{alert_id}/acknowledge")
    print(f"Alert {alert_id} ({alert['kind']}) is acknowledged by {alert['acknowledged_by']}.")
