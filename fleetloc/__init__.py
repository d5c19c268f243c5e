"""Localization for fleets of automated guided vehicles. The names here are public; submodules are not."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from edge.interfaces.live.readings import Imu, Odometry, Scan, Twist
    from fleet.errors import InputError
    from fleet.geometry import Pose
    from fleetloc._api import Estimate, Localizer, Map, load_map

__all__ = [
    "Estimate",
    "Imu",
    "InputError",
    "Localizer",
    "Map",
    "Odometry",
    "Pose",
    "Scan",
    "Twist",
    "load_map",
]

if not TYPE_CHECKING:  # Or a misspelt name would pass a type check.

    def __getattr__(name: str) -> object:
        """Loads the estimators on first use, so that `fleetloc --help` does without them."""
        if name not in __all__:
            raise AttributeError(f"module 'fleetloc' has no attribute {name!r}")
        from fleetloc._shadowing import refuse_shadows

        refuse_shadows("edge", "fleet")
        from fleetloc import _api

        return getattr(_api, name)

    def __dir__() -> list[str]:
        return list(__all__)
