"""Lets a simulation change the conditions of a vehicle's network link."""

import asyncio
import time
from collections.abc import Callable
from typing import NamedTuple

_LOOK_EVERY_S = 0.25


class Radio(NamedTuple):
    """A radio supplies the clock that stamps each sending, and says whether the vehicle is in reach."""

    clock: Callable[[], float] = time.time
    is_in_reach: Callable[[], bool] | None = None  # None: only the network decides.

    async def until(self, *, in_reach: bool) -> None:
        while self.is_in_reach and self.is_in_reach() != in_reach:  # noqa: ASYNC110 (nothing signals it)
            await asyncio.sleep(_LOOK_EVERY_S)
