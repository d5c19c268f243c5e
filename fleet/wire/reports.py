"""Defines the reports that a vehicle sends through its outbox.

Every time in a report is on the vehicle's clock.
"""

from collections.abc import Iterable
from typing import Annotated, ClassVar, NamedTuple

from pydantic import Field

from fleet.maps.delta import MapDelta
from fleet.maps.reflector import MAX_COORDINATE_M
from fleet.states import State
from fleet.wire.message import BinaryMessage, Count, MapVersion, Message, Part, Time, WireError
from fleet.wire.topics import Id, Up

MAX_BATCH_POSES = 200
MAX_SENSORS = 32
MAX_PASSES = 64
MAX_UNSEEN = 8
MAX_CALIBRATIONS = 32
MAX_NAME_CHARS = 128
MAX_REASON_CHARS = 300
MAX_REAL = 1e30  # Fits a 32-bit float. JSON has no infinity, and a variance this large says "unknown" too.
# Scanners' data sheets allow no larger error of a range: as a share of it, and in metres.
SOUND_RANGE_SHARE, SOUND_RANGE_OFFSET_M = 0.01, 0.06

Coordinate = Annotated[float, Field(ge=-MAX_COORDINATE_M, le=MAX_COORDINATE_M)]
Real = Annotated[float, Field(ge=-MAX_REAL, le=MAX_REAL)]
Size = Annotated[float, Field(ge=0, le=MAX_REAL)]
Scans = Annotated[int, Field(ge=0, lt=2**31)]
Share = Annotated[float, Field(ge=0, le=1)]
Name = Annotated[str, Field(max_length=MAX_NAME_CHARS, pattern=r"^[^\x00]*$")]  # PostgreSQL refuses NUL.


class PoseRow(NamedTuple):
    """A row is one pose of a batch, sent as a JSON array.

    Its length is fixed, so a new value for each pose must go in a new list of the batch.
    """

    t: Time  # Whole microseconds
    x: Coordinate
    y: Coordinate
    yaw: Annotated[float, Field(ge=-3.1416, le=3.1416)]
    covariance: tuple[Real, Real, Real, Real, Real, Real]  # xx, xy, x-yaw, yy, y-yaw, yaw-yaw
    twist: tuple[Real, Real, Real]  # vx, vy and wz in the vehicle frame
    state: State
    match: Share
    epoch: Annotated[int, Field(ge=0, lt=2**31)]


class PoseBatch(Message):
    """A batch carries several consecutive poses of one vehicle.

    Stamps rise strictly along a stream, so the server can key poses by vehicle and `t`.

    Batches arrive in any order: a vehicle's current pose is the last of the batch with the highest `seq`.
    """

    kind: ClassVar[str] = Up.POSES

    map: Id | None = None
    map_version: MapVersion | None = None
    poses: list[PoseRow] = Field(min_length=1, max_length=MAX_BATCH_POSES)
    # These are the error bounds of the poses, in metres and in the same order. An older agent sends none.
    bounds: list[Size] | None = Field(default=None, max_length=MAX_BATCH_POSES)

    def with_bounds(self) -> Iterable[tuple[PoseRow, float | None]]:
        """Returns each pose with its bound. Bounds that do not pair off with the poses count as none."""
        if self.bounds is None or len(self.bounds) != len(self.poses):
            return ((pose, None) for pose in self.poses)
        return zip(self.poses, self.bounds, strict=True)


class SensorHealth(Part):
    """This describes one sensor that has sent data since the agent started. Its age is `Health.t - last`."""

    kind: Name  # `laser`, `odometry`, `imu`, ...
    name: Name = ""  # Tells scanners apart.
    last: Time
    last_nonempty: Time | None = None  # Scanners only: the last scan with a return, if there was one.
    # The remaining fields are set only for scanners, and only while something is wrong.
    frozen_s: Size | None = None  # How long its scans have been the same, although the vehicle moved.
    blocked: tuple[Real, Real] | None = None  # The bearings of the first and last blocked beam.
    # This is the share of beams at which returns break off or resume, minus the usual share.
    speckle: Share | None = None
    rates_hz: tuple[Size, Size] | None = None  # These are the present scan rate and the usual one.


class Strain(Part):
    """Strain measures how much the sensors have disagreed with the pose since the last report.

    Small values are left out.
    """

    pull_m: Size | None = None  # This is the sum of the corrections that scans made to the pose.
    pull_sigmas: Size | None = None  # This is that sum in standard deviations of the predictions.
    slip_m: Size | None = None  # This is the difference between the wheels' travel and the pose's.
    jump_m: Size | None = None
    reflector_gap_m: Size | None = None  # The median offset of the reflectors in view.
    sigma_m: Size | None = None  # This is the sigma of the position, while only odometry updates it.


class ReflectorPass(NamedTuple):
    """A pass is one period in which a mapped reflector was in view. It is sent as a JSON array."""

    id: Name
    expected: Scans
    seen: Scans
    dx: Coordinate  # This is the seen position minus the mapped one, in the map frame.
    dy: Coordinate
    witnessed: bool  # Other reflectors were seen in their places meanwhile.


class Unseen(NamedTuple):
    """This is a period in which no reflector was seen, with the last ones that should have been."""

    duration_s: Size
    ids: Annotated[list[Name], Field(max_length=MAX_UNSEEN)]


class Health(Message):
    """A health report describes the state of a vehicle's pose, sensors and outbox.

    It is sent about once a second of vehicle time, even while every sensor is silent. The server judges ages
    against `t`, never its own clock, and takes the highest `seq` as current.
    """

    kind: ClassVar[str] = Up.HEALTH

    t: Time
    started: Time  # When this run began: the age of a sensor that was never heard counts from here.
    state: State
    reason: str = Field(default="", max_length=MAX_REASON_CHARS, pattern=r"^[^\x00]*$")
    match: Share = 0.0
    sensors: list[SensorHealth] = Field(default=[], max_length=MAX_SENSORS)
    map: Id | None = None
    map_version: MapVersion | None = None
    # The version on offer, if scans fitted it worse than `map_version` and the vehicle will not run it.
    refused_map_version: MapVersion | None = None
    outbox_depth: Count = 0  # Reports that no receipt has covered.
    outbox_shed: dict[Name, Count] | None = Field(default=None, max_length=8)  # Given up when full, by kind.
    # Some reports carry each error of the wheels, relative to the vehicle file, with its standard deviation.
    # `laser.scale.NAME` and `laser.offset.NAME` are what the vehicle adds to a scanner's ranges.
    calibration: dict[Name, tuple[float, float]] = Field(default={}, max_length=MAX_CALIBRATIONS)
    position: tuple[Coordinate, Coordinate] | None = None
    # This says why the vehicle became lost. It is set until the vehicle is localized again, and in one report
    # at least.
    lost: str | None = Field(default=None, max_length=MAX_REASON_CHARS, pattern=r"^[^\x00]*$")
    strain: Strain | None = None
    passes: list[ReflectorPass] | None = Field(default=None, max_length=MAX_PASSES)  # Those that just ended.
    unseen: Unseen | None = None


class DeltaReport(BinaryMessage):
    """A delta report carries `MapDelta.to_bytes()`.

    The server checks it with `delta()` and stores the bytes.
    """

    kind: ClassVar[str] = Up.DELTA

    t: Time
    map: Id
    map_version: MapVersion  # This is the version that the vehicle compared its scans with.

    def delta(self) -> MapDelta:
        """Raises WireError."""
        try:
            return MapDelta.from_bytes(self.data)
        except ValueError as error:
            raise WireError("malformed", str(error)) from None


Report = PoseBatch | Health | DeltaReport
REPORTS: dict[str, type[Report]] = {Up.POSES: PoseBatch, Up.HEALTH: Health, Up.DELTA: DeltaReport}
