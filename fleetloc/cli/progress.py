"""Signs of life during long work. They go to stderr, and only if that is a terminal."""

import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from edge.inputs.recording import Recording
    from edge.measurements import Measurement

COMPILING = "fleetloc: compiling for this computer. It happens once, and can take a minute or two."
_UPDATE_EVERY = 50  # measurements; drawing is slower than most of them


@cache
def announce_compiling() -> None:
    """Says so, once, if numba finds a kernel missing from its cache."""
    if not sys.stderr.isatty():
        return
    from numba.core import event

    class Notice(event.Listener):  # type: ignore[misc]
        told = False

        def on_start(self, event: object) -> None:
            if not self.told:
                self.told = True
                print(COMPILING, file=sys.stderr, flush=True)

        def on_end(self, event: object) -> None:
            """Another kernel may follow, so there is no end to tell of."""

    event.register("numba:compile", Notice())


@contextmanager
def progress_bar(unit: str) -> Iterator[Callable[[str, float], None]]:
    """A recording's length is unknown until it has been read, so the bar pulses through the first stage."""
    if not sys.stderr.isatty():
        yield lambda *_: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TimeElapsedColumn

    announce_compiling()
    columns = ("{task.description}", BarColumn(), "{task.completed:,.0f} " + unit, TimeElapsedColumn())
    console = Console(stderr=True)
    bar = Progress(*columns, console=console, transient=True, refresh_per_second=4, redirect_stdout=False)
    with bar, _warnings_above_the_bar():
        task, first_stage, most = bar.add_task("Starting", total=None), "", 0.0

        def show(stage: str, done: float) -> None:
            nonlocal first_stage, most
            first_stage, most = first_stage or stage, max(most, done)
            total = None if stage == first_stage else most + 1
            bar.update(task, description=stage, completed=done, total=total)

        yield show


@contextmanager
def _warnings_above_the_bar() -> Iterator[None]:
    """rich has replaced sys.stderr, but the log's handler still holds the old one."""
    handlers = [each for each in logging.getLogger().handlers if type(each) is logging.StreamHandler]
    streams = [each.setStream(sys.stderr) for each in handlers]
    try:
        yield
    finally:
        for handler, stream in zip(handlers, streams, strict=True):
            handler.setStream(stream or handler.stream)


@contextmanager
def reading(recording: "Recording", verb: str) -> Iterator["Recording"]:
    """The same recording, which moves a bar whenever it is read."""
    if not sys.stderr.isatty():
        yield recording
        return
    from edge.inputs.recording import Recording

    class Shown(Recording):
        passes = 0

        def __iter__(self) -> Iterator["Measurement"]:
            self.passes += 1
            stage, start = verb if self.passes == 1 else f"{verb}, pass {self.passes}", 0.0
            for number, each in enumerate(super().__iter__()):
                if number % _UPDATE_EVERY == 0:
                    start = start if number else each.time
                    show(stage, max(each.time - start, 0.0))
                yield each

    with progress_bar("s of the recording") as show:
        yield Shown(recording.path, recording.settings, recording.counters)
