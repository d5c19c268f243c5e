"""Defines `fleetloc map list`, `versions`, `diff` and `pull`, which read a server's maps."""

import json
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any

import typer

from fleet.files import write_bytes
from fleetloc.cli.app import map_app
from fleetloc.cli.client import DEFAULT_SERVER, Client, MapName, Server, Token, map_route
from fleetloc.cli.map_files import NewMap, contents_of
from fleetloc.cli.options import AsJson
from fleetloc.cli.outputs import check_map_name, check_suffix, print_result, printable


@map_app.command("list")
def list_maps(as_json: AsJson = False, server: Server = DEFAULT_SERVER, token: Token = None) -> None:
    """List the server's maps.

    Example: fleetloc map list
    """
    maps = Client(server, token).items("/maps")
    lines = [_map_line(each) for each in maps] or ["There is no map yet; add one with `fleetloc map push`."]
    print_result({"maps": maps}, as_json, lines)


def _map_line(entry: dict[str, Any]) -> str:
    waiting = f"; version {entry['pending']} waits for approval" if entry["pending"] else ""
    return f"{entry['name']}: version {entry['version']}, made {_when(entry['created_at'])}{waiting}"


@map_app.command()
def versions(
    name: MapName, as_json: AsJson = False, server: Server = DEFAULT_SERVER, token: Token = None
) -> None:
    """List a map's versions, who runs each, and vehicles whose reports are not believed.

    Example: fleetloc map versions hall
    """
    client = Client(server, token)
    history = {key: client.items(f"{map_route(name)}/{key}") for key in ("versions", "suspects")}
    print_result(history, as_json, map(printable, _history_lines(history)))


def _history_lines(history: dict[str, list[dict[str, Any]]]) -> Iterator[str]:
    for each in history["versions"]:
        yield (
            f"{each['version']:>4}  {each['state']:<10}  {_when(each['created_at'])}  "
            f"{each['author']}: {each['reason']} ({_cells(each['changes'])})"
        )
        for step in each["decisions"]:
            why = f": {step['reason']}" if step["reason"] else ""
            yield f"      {step['action']} by {step['author']}, {_when(step['at'])}{why}"
        for label, key in (("run by", "vehicles"), ("refused by", "refused_by")):
            if each[key]:
                yield f"      {label} {', '.join(each[key])}"
    for each in history["suspects"]:
        yield f"Suspect {each['vehicle']}: {each['reason']}"


@map_app.command()
def diff(
    name: MapName,
    version: Annotated[int | None, typer.Argument(help="By default the active version.")] = None,
    since: Annotated[
        int | None, typer.Option("--from", metavar="N", help="By default the version it was made from.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="PNG", help="Also draw it: added in blue, removed in orange.")
    ] = None,
    as_json: AsJson = False,
    server: Server = DEFAULT_SERVER,
    token: Token = None,
) -> None:
    """Show what a version changed.

    Example: fleetloc map diff hall 3 --out changes.png
    """
    if out:
        check_suffix(out, ".png")
    client, route = Client(server, token), f"{map_route(name)}/diff"
    change = client.request("GET", route, params=_given({"from": since, "to": version}))
    if out:
        span = _given({key: change[key] for key in ("from", "to")})
        write_bytes(out, client.download(f"{route}.png", params=span))
    start = f"version {change['from']}" if change["from"] else "nothing"
    summary = f"{name}, from {start} to version {change['to']}: {_cells(change['changes'])}"
    print(json.dumps(change) if as_json else summary)


@map_app.command()
def pull(
    name: MapName,
    out: NewMap,
    version: Annotated[int | None, typer.Option(metavar="N", help="By default the active one.")] = None,
    as_json: AsJson = False,
    server: Server = DEFAULT_SERVER,
    token: Token = None,
) -> None:
    """Save one of the server's maps as a file.

    Example: fleetloc map pull hall --out hall.flmap
    """
    from fleet.maps.flmap import decode_map

    check_map_name(out)
    client, route = Client(server, token), map_route(name)
    if version is None:
        version = client.request("GET", route)["version"]
    data = client.download(f"{route}/versions/{version}/file")
    site_map = decode_map(data, f"the answer of {server}")
    write_bytes(out, data)
    facts = contents_of(site_map)
    text = f"{out}: {name} version {version}, {facts['cells']:,} cells and {facts['reflectors']:,} reflectors"
    print(json.dumps({"name": name, "version": version} | facts) if as_json else text)


def _given(values: dict[str, int | None]) -> dict[str, int]:
    return {key: value for key, value in values.items() if value is not None}


def _when(t: float) -> str:
    return f"{datetime.fromtimestamp(t).astimezone():%Y-%m-%d %H:%M:%S}"


def _cells(changes: dict[str, Any]) -> str:
    cells = "{added:,} cells added, {removed:,} removed, {altered:,} altered".format(**changes)
    return f"{cells}; {changes['reflectors']:,} reflectors changed" if changes["reflectors"] else cells
