"""Runs the demo from start to finish."""

import os
import tempfile
from contextlib import ExitStack
from pathlib import Path

from fleet.errors import InputError
from fleetloc.demo.drive import drive, enrolled, warm_up
from fleetloc.demo.faults import SHORT_RUN_S, FaultScheduler, fault_routes
from fleetloc.demo.narrator import Narrator
from fleetloc.demo.outcome import print_verdict, read_outcome
from fleetloc.demo.scene import warehouse_scene
from server.app import running_site
from server.embedded.ports import free_port
from server.settings import ServerSettings, load_settings

# A shell that is set up for a real site must not send made-up vehicles there.
_REAL_SITE_VARIABLES = {
    "FLEETLOC_DATABASE",
    "FLEETLOC_BROKER",
    "FLEETLOC_VEHICLE_BROKER",
    "FLEETLOC_MOSQUITTO_PASSWORDS",
    "FLEETLOC_WEBHOOK__URL",
}
# A real site waits hours before it believes a change. This is still longer than anybody here stands still.
_QUICK_MERGE = {"FLEETLOC_MERGE__MIN_AGE_S": "15", "FLEETLOC_MERGE__INTERVAL_S": "15"}


def run_demo(
    vehicle_count: int,
    duration_s: float | None,
    port: int | None,
    data_dir: Path | None,
    *,
    faults: bool = True,
) -> None:
    """Runs the demo. Without `data_dir` it leaves no files behind. `faults` turns the scheduled faults on."""
    scheduler = FaultScheduler(scheduled=faults and (duration_s is None or duration_s > SHORT_RUN_S))
    with ExitStack() as stack:
        folder = data_dir or Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="fleetloc-demo-")))
        site = stack.enter_context(running_site(site_settings(folder, port), fault_routes(scheduler)))
        print(f"Dashboard: {site.url}/#token={site.token}")
        print(
            "Preparing the vehicles. The first run compiles kernels, which takes a minute or so.", flush=True
        )
        scene = warehouse_scene(vehicle_count)
        warm_up(scene)
        vehicles = stack.enter_context(
            enrolled(site, scene, folder.expanduser() / "demo-vehicles", scheduler)
        )
        scheduler.begin(scene)
        until = f"for {duration_s:g} s" if duration_s else "until Ctrl-C"
        print(f"Driving {vehicle_count} vehicle{'s' * (vehicle_count > 1)} {until}.", flush=True)
        drive(site, vehicles, duration_s, Narrator(site.engine, scene), scheduler)
        print_verdict([read_outcome(site, vehicle) for vehicle in vehicles])


def site_settings(folder: Path, port: int | None) -> ServerSettings:
    """Returns the demo's server settings.

    A port that the user chose is kept. The broker otherwise takes any free port, since only the link files
    name it.
    """
    environment = {name: os.environ[name] for name in os.environ if name.upper() not in _REAL_SITE_VARIABLES}
    settings = load_settings(None, {"data_dir": folder, "port": port}, _QUICK_MERGE | environment)
    if "mqtt_port" not in settings.model_fields_set:
        settings = settings.model_copy(update={"mqtt_port": 0})
    if "port" not in settings.model_fields_set:
        try:
            free_port(settings.host, settings.port)
        except InputError:
            return settings.model_copy(update={"port": 0})
    return settings
