"""Shows progress bars during long work. They go to stderr, and only if that is a terminal."""

import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING

from fleetloc.cli.compiling import announce_compiling

if TYPE_CHECKING:
    from edge.inputs.recording import Recording
    from edge.measurements import Measurement

_UPDATE_EVERY = 50  # The bar moves once in this many measurements, since drawing is slower than most of them.


@contextmanager
def working(activity: str) -> Iterator[None]:
    """Shows a bar that only pulses, for work that has nothing to count."""
    with _bar(activity, None, ""):
        yield


@contextmanager
def progress_bar(unit: str) -> Iterator[Callable[[str, float], None]]:
    """Shows a bar for work that runs kernels. Yields a function that takes the stage and the amount done.

    A recording's length is unknown until it has been read, so the bar pulses through the first stage.
    """
    announce_compiling()
    first_stage, most = "", 0.0

    def show(stage: str, done: float) -> None:
        nonlocal first_stage, most
        first_stage, most = first_stage or stage, max(most, done)
        update(description=stage, completed=done, total=None if stage == first_stage else most + 1)

    with _bar("Starting", None, "{task.completed:,.0f} " + unit) as update:
        yield show


@contextmanager
def seconds_bar(activity: str, total_s: float) -> Iterator[Callable[[float], None]]:
    """Shows a bar for a drive of known length. Yields a function that takes the seconds done."""
    with _bar(activity, total_s, "{task.completed:,.0f} of {task.total:,.0f} s") as update:
        yield lambda done_s: update(completed=min(done_s, total_s))


@contextmanager
def playing(recording: "Recording") -> Iterator[Iterator["Measurement"]]:
    """Yields a recording's measurements, which move a bar.

    On a terminal it is first read once for its length.
    """
    if not sys.stderr.isatty():
        yield iter(recording)
        return
    with reading(recording, "Reading") as shown:
        times = (each.time for each in shown)
        start = next(times, 0.0)
        total_s = max(times, default=start) - start

    def measurements() -> Iterator["Measurement"]:
        for each in recording:
            show(max(each.time - start, 0.0))
            yield each

    with seconds_bar("Playing", total_s) as show:
        yield measurements()


@contextmanager
def _bar(activity: str, total: float | None, count_format: str) -> Iterator[Callable[..., None]]:
    """Shows one bar, and yields rich's `update` for it. Without a terminal, that function does nothing."""
    if not sys.stderr.isatty():
        yield lambda **_: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TimeElapsedColumn

    columns = ("{task.description}", BarColumn(), count_format, TimeElapsedColumn())
    console = Console(stderr=True)
    bar = Progress(*columns, console=console, transient=True, refresh_per_second=4, redirect_stdout=False)
    with bar, _warnings_above_the_bar():
        yield partial(bar.update, bar.add_task(activity, total=total))


@contextmanager
def _warnings_above_the_bar() -> Iterator[None]:
    """Points the log at rich's replacement of sys.stderr, so that warnings print above the bar."""
    handlers = [each for each in logging.getLogger().handlers if type(each) is logging.StreamHandler]
    streams = [each.setStream(sys.stderr) for each in handlers]
    try:
        yield
    finally:
        for handler, stream in zip(handlers, streams, strict=True):
            handler.setStream(stream or handler.stream)


@contextmanager
def reading(recording: "Recording", verb: str) -> Iterator["Recording"]:
    """Yields the same recording, wrapped so that it moves a bar whenever it is read."""
    from edge.inputs.recording import Recording

    class Shown(Recording):
        """This recording reports its progress, and counts how often it has been read."""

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
        yield (
            Shown(recording.path, recording.settings, recording.counters)
            if sys.stderr.isatty()
            else recording
        )
