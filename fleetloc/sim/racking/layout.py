"""The dimensions of a hall with pallet racking.

The hall's frame has its origin in the south-west corner and x along the aisles. Lanes run along x, one on
each side of every row. Cross lanes run along y, one at each end of every block. A plot is one row of one
block, and holds either a double rack or block storage.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from fleet.backports import StrEnum
from fleet.geometry import Pose

AISLE_M = 3.0
UPRIGHT_M = 0.08
FRAME_M = 1.1  # The depth of a single rack.
RACK_M = 2.5  # The depth of a double rack, with the gap between its halves.
PITCH_M = AISLE_M + RACK_M
CROSS_AISLE_M = 4.4
PALLET_PITCH_M = 0.9
REBUILT_SHARE = 0.2  # The hall has spare plots for this share of its racks.
_SIDE_M = 0.5  # Between an outer lane and the wall.

Plot = tuple[int, int]  # block, row


class Style(StrEnum):
    RACKING = "racking"
    SYMMETRIC = "symmetric"  # Only racks and columns, which look the same after half a turn of the hall.
    PLAIN = "plain"  # Long racks behind smooth panels, which say nothing of the place along an aisle.


@dataclass(frozen=True)
class Layout:
    style: Style
    blocks: int
    rack_rows: int
    bays: int  # in each rack
    pallets_per_bay: int
    column_spacing_m: float
    empty_share: float  # of the pallet places
    solid_share: float  # Of the pallets, those with a load at the scanners' height. The others show blocks.
    map_from_hall: Pose

    @classmethod
    def drawn(cls, seed: int, style: Style = Style.RACKING) -> "Layout":
        """Four seeds in a row give four different floor plans."""
        rng = np.random.default_rng([seed, 0])
        plans = ((1, 5, 13, 3), (2, 5, 7, 3), (1, 5, 9, 4), (1, 10, 8, 3))
        blocks, rack_rows, bays, pallets_per_bay = (1, 5, 18, 3) if style is Style.PLAIN else plans[seed % 4]
        # Half of the maps are nearly square to the hall, as most real ones are.
        yaw = rng.normal(0, 0.02) if rng.random() < 0.5 else rng.uniform(-math.pi, math.pi)
        return cls(
            style,
            blocks,
            rack_rows,
            bays + int(rng.integers(3)),
            pallets_per_bay,
            column_spacing_m=rng.uniform(10, 16),
            empty_share=rng.uniform(0.1, 0.3),
            solid_share=(0.5, 1.0, 0.15)[seed % 3],
            map_from_hall=Pose(rng.uniform(-20, 20), rng.uniform(-20, 20), yaw),
        )

    @property
    def rows(self) -> int:
        """The rows of racks, and north of them the spare rows."""
        spare = round(REBUILT_SHARE * self.rack_rows) if self.style is Style.RACKING else 0
        return self.rack_rows + spare

    @property
    def plots(self) -> list[Plot]:
        return list(itertools.product(range(self.blocks), range(self.rows)))

    @property
    def bay_m(self) -> float:
        """From one upright to the next."""
        return self.pallets_per_bay * PALLET_PITCH_M + UPRIGHT_M

    @property
    def rack_length_m(self) -> float:
        return self.bays * self.bay_m

    @property
    def apron_m(self) -> float:
        """The floor west of the first cross aisle, which holds block storage."""
        return 6.0 if self.style is Style.RACKING else 0.0

    @property
    def length_m(self) -> float:
        return self.cross_x(self.blocks) + CROSS_AISLE_M / 2 + _SIDE_M

    @property
    def width_m(self) -> float:
        return self.lane_y(self.rows) + AISLE_M / 2 + _SIDE_M

    def cross_x(self, cross_lane: float) -> float:
        return _SIDE_M + self.apron_m + CROSS_AISLE_M / 2 + cross_lane * (self.rack_length_m + CROSS_AISLE_M)

    def lane_y(self, lane: float) -> float:
        return _SIDE_M + AISLE_M / 2 + lane * PITCH_M

    def centre(self, plot: Plot) -> tuple[float, float]:
        return self.cross_x(plot[0] + 0.5), self.lane_y(plot[1] + 0.5)

    def place(self, x: float, y: float, yaw: float = 0.0) -> Pose:
        """A pose in the hall's frame, as one in the map's."""
        return self.map_from_hall.compose(Pose(x, y, yaw))

    def look_alikes(self) -> dict[str, list[Pose]]:
        """Moves that lead to a similar place. `move.compose(pose)` is that place, in the map's frame."""
        far_corner = (
            self.cross_x(0) + self.cross_x(self.blocks),
            self.lane_y(0) + self.lane_y(self.rack_rows),
        )
        moves = {
            "aisle": [Pose(0, PITCH_M), Pose(0, -PITCH_M)],
            "bay": [Pose(self.bay_m), Pose(-self.bay_m)],
            "half turn": [Pose(*far_corner, math.pi)],
        }
        hall_from_map = self.map_from_hall.inverse()
        return {
            name: [self.place(*move).compose(hall_from_map) for move in each] for name, each in moves.items()
        }
