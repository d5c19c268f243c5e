"""Defines how every message is encoded: one line of JSON, then for some kinds a newline and binary data."""

from typing import Annotated, ClassVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError
from typing_extensions import Self

from fleet.settings import explain

VERSION = 1
MAX_PAYLOAD_BYTES = 131_072  # Holds the largest map delta even if it does not compress.
MAX_TIME_S = 2.0**33  # The year 2242.

Time = Annotated[float, Field(ge=0, le=MAX_TIME_S)]  # Unix seconds
Count = Annotated[int, Field(ge=0, lt=2**63)]
MapVersion = Annotated[int, Field(ge=1, lt=2**31)]
Token = Annotated[str, Field(pattern=r"^[0-9a-f]{16}$")]  # `secrets.token_hex(8)`


class WireError(ValueError):
    """A payload cannot be used. `cause` is `oversized`, `unknown_version` or `malformed`."""

    def __init__(self, cause: str, detail: str) -> None:
        super().__init__(detail)
        self.cause = cause


class Part(BaseModel):
    """This is the base of messages and their parts.

    It ignores unknown fields, so that a newer peer can add some without a new version.
    """

    model_config = ConfigDict(extra="ignore", frozen=True, allow_inf_nan=False)


class Message(Part):
    """A message is a versioned model that is sent as JSON, on the topic of its `kind`."""

    kind: ClassVar[str]  # The last level of its topic.

    v: int = Field(default=VERSION, ge=1, le=VERSION)

    def encode(self) -> bytes:
        return self.model_dump_json(exclude_none=True).encode()

    @classmethod
    def decode(cls, payload: bytes) -> Self:
        """Raises WireError."""
        check_size(payload)
        try:
            return cls.model_validate_json(payload)
        except ValidationError as error:
            if any(each["loc"] == ("v",) and each["type"] == "less_than_equal" for each in error.errors()):
                raise WireError(
                    "unknown_version", f"newer than version {VERSION}; upgrade fleetloc"
                ) from None
            raise WireError("malformed", explain(cls, error)[:300]) from None


class BinaryMessage(Message):
    """A binary message is followed by a newline and raw bytes, which `data` holds."""

    data: bytes = Field(default=b"", exclude=True, repr=False)

    def encode(self) -> bytes:
        return super().encode() + b"\n" + self.data

    @classmethod
    def decode(cls, payload: bytes) -> Self:
        check_size(payload)
        line, _, data = payload.partition(b"\n")
        return super().decode(line).model_copy(update={"data": data})


def check_size(payload: bytes) -> None:
    if len(payload) > MAX_PAYLOAD_BYTES:
        raise WireError("oversized", f"{len(payload):,} bytes is past the limit of {MAX_PAYLOAD_BYTES:,}")
