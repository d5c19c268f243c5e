"""A hundred kills and link faults on each broker, side by side. Takes about five minutes."""

import tempfile
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from benchmarks.table import Row, public_data
from tests.support.chaos import BROKERS, run_faults

FAULTS = 100
LONGEST_PAUSE_S = 1.0  # Less than the shortest wait for a reconnection.


def rows() -> Iterator[Row]:
    intel = public_data() / "carmen" / "intel"
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor() as pool:
        runs = {
            broker: pool.submit(run_faults, Path(folder) / broker, broker, intel, FAULTS, seed)
            for seed, broker in enumerate(BROKERS, start=100)
        }
        for broker, run in runs.items():
            outcome = run.result()
            case = f"{outcome.faults.total()} faults, {broker} broker"
            yield _stored_once(f"{case}: poses", outcome.poses, outcome.stored_poses)
            yield _stored_once(f"{case}: deltas", outcome.deltas, outcome.stored_deltas)
            pause_s, tracebacks = outcome.longest_pause_s, outcome.logs.count("Traceback")
            yield Row(
                f"{case}: longest pause in poses reaching the outbox",
                "real",
                f"under {LONGEST_PAUSE_S:.0f} s",
                f"{pause_s:.2f} s",
                pause_s < LONGEST_PAUSE_S,
            )
            yield Row(f"{case}: tracebacks logged", "real", "0", str(tracebacks), not tracebacks)


def _stored_once(case: str, sent: Counter[object], stored: Counter[object]) -> Row:
    measured = f"{sent.total():,} sent, {(sent - stored).total()} lost, {(stored - sent).total()} extra"
    return Row(case, "real", "each stored exactly once", measured, bool(sent) and sent == stored)
