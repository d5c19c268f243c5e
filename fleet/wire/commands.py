"""Defines the commands that an operator or the server sends to one vehicle, and the vehicle's answer.

Send a `Command` to `down/command`, not retained, and again every RESEND_S until a `Confirmation` with its id
comes on `up/confirmation` or its time is over. A vehicle obeys an id once and answers every repeat.

`ttl_s` is the time that is left at this attempt. The vehicle counts it down on its monotonic clock, so its
date may be wrong, and the broker keeps nothing for a vehicle that is away.

"""

from typing import Annotated, ClassVar

from pydantic import Field, model_validator
from typing_extensions import Self

from fleet.backports import StrEnum
from fleet.wire.message import Message, Token
from fleet.wire.reports import Coordinate
from fleet.wire.topics import Down, Id, Up

RESEND_S = 1.0
DEFAULT_TTL_S = 10.0  # A pose that an operator pointed at is soon wrong for a vehicle that moves.
MAX_TTL_S = 60.0


class Action(StrEnum):
    """The action is what a command asks the vehicle to do."""

    SET_POSE = "set_pose"
    RELOCALIZE = "relocalize"
    # This saves the last seconds of raw input. The server sends it when a `divergence` alert opens.
    KEEP_RECORDING = "keep_recording"


class Result(StrEnum):
    """The result says what became of a command."""

    DONE = "done"
    EXPIRED = "expired"  # No measurement came in time.
    WRONG_MAP = "wrong_map"
    # This answers KEEP_RECORDING if recording is off, there is no input yet, or the last one was too recent.
    REFUSED = "refused"


class Command(Message):
    """A command asks one vehicle to carry out an action before `ttl_s` runs out."""

    kind: ClassVar[str] = Down.COMMAND

    id: Token
    action: Action
    map: Id  # A pose means nothing in another map's frame.
    ttl_s: float = Field(default=DEFAULT_TTL_S, gt=0, le=MAX_TTL_S)
    pose: tuple[Coordinate, Coordinate, Annotated[float, Field(ge=-7, le=7)]] | None = None  # x, y, yaw

    @model_validator(mode="after")
    def _has_its_pose(self) -> Self:
        if self.action is Action.SET_POSE and self.pose is None:
            raise ValueError("set_pose needs a pose")
        return self


class Confirmation(Message):
    """A confirmation is the vehicle's answer to the command with the same id."""

    kind: ClassVar[str] = Up.CONFIRMATION

    id: Token
    result: Result
