"""Provides the arguments and checks of the commands that turn one map file into another."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fleetloc.cli.outputs import YAML_SUFFIXES, check_map_name, check_outputs

if TYPE_CHECKING:
    from fleet.maps.site_map import SiteMap

MapFile = Annotated[Path, typer.Argument(metavar="MAP", help="A .flmap file or a ROS map YAML.")]
NewMap = Annotated[Path, typer.Option("--out", metavar="MAP", help="The .flmap file to write.")]


def files_of(path: Path | None) -> list[Path | None]:
    """Returns the files that a map consists of. A ROS map has an image beside its YAML."""
    if path is None or path.suffix.lower() not in YAML_SUFFIXES:
        return [path]
    from fleet.maps.ros_map import image_of

    return [path, image_of(path)]


def contents_of(site_map: "SiteMap") -> dict[str, int]:
    """Counts a map's contents, under the names that `map info --json` uses."""
    return {
        "cells": len(site_map.cells()),
        "tiles": len(site_map.tiles),
        "reflectors": len(site_map.reflectors),
    }


def open_to_change(path: Path, out: Path, *other_inputs: Path | None) -> "SiteMap":
    """Loads a map, after checking that writing `out` would overwrite none of the inputs."""
    from fleet.maps.load import load_map

    check_outputs([out], inputs=[*files_of(path), *other_inputs])
    check_map_name(out)
    return load_map(path)
