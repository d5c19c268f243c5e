"""Defines `fleetloc ros`, which runs the ROS 2 node."""

import importlib
import signal
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from fleet.errors import InputError
from fleetloc.cli.app import app
from fleetloc.cli.options import Start, VehicleFile, parse_pose

_ROS_MODULES = ("rclpy.node", "sensor_msgs.msg", "nav_msgs.msg", "diagnostic_msgs.msg")


@app.command(context_settings={"allow_extra_args": True, "ignore_unknown_options": True})
def ros(
    context: typer.Context,
    link: Annotated[
        Path | None,
        typer.Option("--link", metavar="LINK", help="Stream to the server of this link, and use its map."),
    ] = None,
    state: Annotated[
        Path | None, typer.Option(metavar="DIR", help="With --link: this vehicle's own folder.")
    ] = None,
    map_path: Annotated[
        Path | None,
        typer.Option("--map", metavar="MAP", help="Stand alone, on a .flmap file or a ROS map YAML."),
    ] = None,
    config: VehicleFile = None,
    start: Start = None,
) -> None:
    """Run as a ROS 2 node, in place of AMCL and robot_localization. --ros-args is passed on.

    Example: fleetloc ros --map depot.yaml --ros-args -r scan:=front/scan
    """
    from fleet.maps.load import load_map
    from fleet.vehicle import read_vehicle_file
    from fleet.wire.link import read_link

    if context.args and context.args[0] != "--ros-args":
        raise InputError(f"{context.args[0]!r} is not an option; arguments for ROS go after --ros-args")
    if bool(link) != bool(state) or bool(link) == bool(map_path):
        raise InputError("give either --link with --state to join a server, or --map to stand alone")
    settings, start_pose = read_vehicle_file(config), parse_pose(start)
    if settings.vda5050 and not link:
        raise InputError(f"{config}: vda5050 needs an agent; give --link and --state, or drop that section")
    _require_ros()
    login, site_map = read_link(link) if link else None, load_map(map_path) if map_path else None

    from edge.agent.agent import Agent
    from edge.interfaces.ros2.node import open_node
    from edge.interfaces.ros2.run import run_alone, run_linked

    for each in (signal.SIGINT, signal.SIGTERM):
        signal.signal(each, _interrupt)
    # ros2 launch reports any exit status but 0 as a crash.
    with suppress(KeyboardInterrupt), open_node(settings, context.args) as node:
        if site_map is not None:
            run_alone(node, site_map, node.settings, start_pose)
        elif login and state:
            with Agent(login, state, node.settings, start=start_pose) as agent:
                run_linked(node, agent)


def _interrupt(*_: object) -> None:
    """Stops the node, and ignores a second Ctrl-C from ros2 launch so that reports are still saved."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    raise KeyboardInterrupt


def _require_ros() -> None:
    for name in _ROS_MODULES:
        try:
            importlib.import_module(name)
        except ImportError:
            raise InputError(
                f"cannot import {name.partition('.')[0]}; source ROS 2's setup.bash, "
                "and install fleetloc with the Python that ROS uses"
            ) from None
