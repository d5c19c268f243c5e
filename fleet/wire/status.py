"""Defines the message that says whether a vehicle is connected."""

from typing import ClassVar

from fleet.wire.message import Message, Token
from fleet.wire.topics import Up


class Status(Message):
    """A status says whether a vehicle is online. It is retained, at QoS 1, with no envelope and no receipt.

    A vehicle publishes `online` on connecting and `stopped` before it leaves on purpose. Its last will
    has both false. The server subscribes at QoS 1 and takes the latest as true. A will can arrive after
    the vehicle is back, so a vehicle repeats `online` every half minute, and the server takes any report
    as a sign of life too.
    """

    kind: ClassVar[str] = Up.STATUS

    online: bool
    stopped: bool = False
    run: Token | None = None  # New at each start of the agent.
