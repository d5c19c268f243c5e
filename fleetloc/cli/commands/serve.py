"""Defines `fleetloc serve`, which runs the site's server."""

import signal
from pathlib import Path
from typing import Annotated

import typer

from fleet.errors import InputError
from fleetloc.cli.app import app

_STOP_CHECK_S = 0.1  # How soon a Ctrl-C is acted on.


@app.command()
def serve(
    data: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Where the site is kept.", show_default="~/.local/share/fleetloc"),
    ] = None,
    port: Annotated[
        int | None, typer.Option(metavar="P", help="For the API and the dashboard.", show_default="8080")
    ] = None,
    mqtt_port: Annotated[
        int | None, typer.Option(metavar="P", help="For the embedded broker.", show_default="1883")
    ] = None,
    database: Annotated[
        str | None, typer.Option(metavar="URL", help="A PostgreSQL to use instead of the embedded one.")
    ] = None,
    broker: Annotated[
        str | None, typer.Option(metavar="URL", help="An MQTT broker to use instead of the embedded one.")
    ] = None,
    config: Annotated[Path | None, typer.Option(metavar="FILE", help="A YAML file of settings.")] = None,
    host: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Where to listen.", show_default="127.0.0.1")
    ] = None,
    tls: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Encrypt, with what `fleetloc certificates` made.")
    ] = None,
    allow_plaintext: Annotated[
        bool, typer.Option("--allow-plaintext", help="Listen beyond loopback, without encryption.")
    ] = False,
) -> None:
    """Run the site: store what vehicles report, hand out maps, and serve the API and the dashboard.

    Example: fleetloc serve --data site
    """
    # A signal is only noted. An exception at an arbitrary line could cut short the start or stop of the
    # broker or the database.
    stop_requests: list[int] = []
    for each in (signal.SIGINT, signal.SIGTERM):
        signal.signal(each, lambda number, _: stop_requests.append(number))

    from server.settings import load_settings

    flags = {"data_dir": data, "port": port, "mqtt_port": mqtt_port, "database": database, "broker": broker}
    exposure = {"host": host, "tls": tls, "allow_plaintext": allow_plaintext or None}
    settings = load_settings(config, flags | exposure)
    try:
        from server.app import running_site
    except ModuleNotFoundError as error:
        raise InputError(f"the server needs {error.name}; install it with pip install '.[server]'") from None
    if stop_requests:
        return
    with running_site(settings) as site:
        print(f"Dashboard and API: {site.url}\nBroker: {site.broker.url}")
        print(f"Admin token: in {site.token_file}\nReady. Ctrl-C stops the server.", flush=True)
        while not stop_requests:
            site.workers.watch(_STOP_CHECK_S)
