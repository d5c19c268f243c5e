"""Defines `fleetloc token`, which manages the tokens of a server's API."""

import sys
from typing import Annotated

import typer

from fleetloc.cli.app import app
from fleetloc.cli.client import DEFAULT_SERVER, Client, Server, Token, checked_id
from fleetloc.cli.options import AsJson
from fleetloc.cli.outputs import print_result

token_app = typer.Typer(help="Manage who may use a server.", no_args_is_help=True)
app.add_typer(token_app, name="token")

Name = Annotated[str, typer.Argument(metavar="NAME", help="Who holds it. Letters, digits, _ and -.")]


@token_app.command()
def add(
    name: Name,
    role: Annotated[str, typer.Option(metavar="viewer|admin", help="A viewer may only read.")] = "viewer",
    server: Server = DEFAULT_SERVER,
    token: Token = None,
) -> None:
    """Make a token and print it.

    Example: fleetloc token add night-shift --role viewer
    """
    print(Client(server, token).request("POST", "/tokens", json={"name": name, "role": role})["token"])
    print(f"This is the {role} token of {name}. It cannot be shown again.", file=sys.stderr)


@token_app.command("list")
def list_tokens(as_json: AsJson = False, server: Server = DEFAULT_SERVER, token: Token = None) -> None:
    """List the names and roles of the tokens.

    Example: fleetloc token list
    """
    tokens = Client(server, token).items("/tokens")
    print_result({"tokens": tokens}, as_json, (f"{each['role']:<6}  {each['name']}" for each in tokens))


@token_app.command()
def revoke(name: Name, server: Server = DEFAULT_SERVER, token: Token = None) -> None:
    """End a token.

    Example: fleetloc token revoke night-shift
    """

    Client(server, token).request("DELETE", f"/tokens/{checked_id(name, 'token name')}")
    print(f"The token of {name} is revoked.")
