"""The `merge` section of the server's settings."""

from typing import Self

from pydantic import Field, model_validator

from fleet.settings import Section

HOUR_S = 3600.0


class MergeSettings(Section):
    min_age_s: float = Field(default=6 * HOUR_S, ge=0)  # Longer than a pallet stays parked.
    min_vehicles: int = Field(default=2, ge=1)  # Capped by the number of vehicles on the map.
    min_passes: int = Field(default=2, ge=1)
    interval_s: float = Field(default=600.0, gt=0)
    auto_activate: bool = True
    window_s: float = Field(default=48 * HOUR_S, gt=0, le=366 * 24 * HOUR_S)
    max_changed_cells: int = Field(default=3000, ge=0)  # About 300 m of surface.
    vehicle_radius_m: float = Field(default=1.2, ge=0, le=20)  # From a vehicle's pose to its furthest corner.

    @model_validator(mode="after")
    def _window_holds_the_age(self) -> Self:
        if self.window_s <= self.min_age_s:
            raise ValueError(
                f"window_s ({self.window_s:g}) must exceed min_age_s ({self.min_age_s:g}); raise window_s"
            )
        return self
