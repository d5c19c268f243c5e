"""Defines the limits that a drive is judged against."""

from dataclasses import dataclass

from fleet.errors import InputError

BOUND_SHARE = 0.99  # The bound must keep its limit on this share of the drive,
ERROR_SHARE = 0.95  # and the error against a reference on this share.
MIN_COVERAGE = 0.9  # A reference that covers less of the drive proves nothing about the drive.
MIN_MATCH = 0.5  # If most of a typical scan is not on the map, this is not the map of the place.
MIN_VISITS = 3  # Two stops at one place may be chance, such as waiting twice at a junction.


@dataclass(frozen=True)
class Limits:
    """These are the limits that a user can set. The defaults suit pallet handling."""

    min_route_m: float = 5.0
    max_start_up_s: float = 10.0
    min_availability: float = 0.99
    max_bound_m: float = 0.15
    max_spread_m: float = 0.02
    max_error_m: float = 0.05
    max_heading_error_rad: float = 0.02

    def __post_init__(self) -> None:
        # The upper ends catch percents, millimetres and degrees, with which any drive would pass.
        for flag, value, most, unit, example in (
            ("--min-route", self.min_route_m, 1e6, "metres", Limits.min_route_m),
            ("--max-start-up", self.max_start_up_s, 600, "seconds", Limits.max_start_up_s),
            ("--min-availability", self.min_availability, 1, "a share", Limits.min_availability),
            ("--max-bound", self.max_bound_m, 2, "metres", Limits.max_bound_m),
            ("--max-spread", self.max_spread_m, 0.5, "metres", Limits.max_spread_m),
            ("--max-error", self.max_error_m, 2, "metres", Limits.max_error_m),
            ("--max-heading-error", self.max_heading_error_rad, 0.2, "radians", Limits.max_heading_error_rad),
        ):
            if not 0 < value <= most:
                raise InputError(
                    f"{flag} is {value:g}; give {unit} above 0 and up to {most:,.7g}, such as {example:g}"
                )
