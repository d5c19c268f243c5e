"""Defines `fleetloc certificates`, which makes a site's TLS certificates."""

from pathlib import Path
from typing import Annotated

import typer

from fleet.errors import InputError
from fleetloc.cli.app import app


@app.command()
def certificates(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to keep them.")],
    names: Annotated[
        list[str], typer.Option("--name", metavar="HOST", help="A name or address of the server. Repeatable.")
    ],
) -> None:
    """Make the certificates for `serve --tls DIR`. Run again, it renews the server's; links stay valid.

    Example: fleetloc certificates tls --name fleet.example.com
    """
    try:
        from server.access.authority import certify_server
    except ModuleNotFoundError as error:
        raise InputError(f"this needs {error.name}; install it with pip install '.[server]'") from None
    until = certify_server(folder, names)
    print(f"{folder / 'server.pem'} is valid for {', '.join(names)} until {until:%Y-%m-%d}.")
    print(f"Give browsers and FLEETLOC_CA a copy of {folder / 'ca.pem'}. Keep the .key files secret.")
