"""Defines the states in which a vehicle reports its pose."""

from fleet.backports import StrEnum


class State(StrEnum):
    """The state says how far a pose can be trusted."""

    STARTING = "starting"  # There is no pose yet, or no sensor has confirmed it.
    LOCALIZED = "localized"
    ODOMETRY_ONLY = "odometry_only"  # The vehicle was localized, and has used only dead reckoning since.
    AMBIGUOUS = "ambiguous"  # Several places fit equally well.
    LOST = "lost"  # The sensors contradict the pose.

    @property
    def is_drivable(self) -> bool:
        return self in (State.LOCALIZED, State.ODOMETRY_ONLY)
