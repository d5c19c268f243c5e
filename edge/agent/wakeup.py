"""Provides a signal between the tasks of one event loop."""

import asyncio
from contextlib import suppress

from fleet import backports


class Wakeup(asyncio.Event):
    """A wakeup is an event that a task can wait for with a timeout, and that resets itself."""

    async def within(self, timeout_s: float) -> None:
        """Returns when it is set or the time is up, and clears it."""
        with suppress(TimeoutError):
            async with backports.timeout(timeout_s):
                await self.wait()
        self.clear()
