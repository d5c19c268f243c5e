"""An hour's reports drain from the outbox while the vehicle drives on, on each broker."""

import tempfile
import threading
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.table import Row, public_data, start_of
from edge.agent.agent import Agent
from edge.agent.playback import play
from edge.inputs.recording import open_recording
from fleet.vehicle import VehicleSettings
from fleet.wire.reports import Health, PoseBatch, Report
from tests.support.chaos import BROKERS, PATIENCE_S, Plant, open_plant

BACKLOG_S = 3600
POSE_RATE_HZ, BATCH_POSES = 10, 4
OLDEST_LIVE_S = 2.0
_LOOK_EVERY_S = 0.1


def rows() -> Iterator[Row]:
    intel = public_data() / "carmen" / "intel"
    for broker in BROKERS:
        with (
            tempfile.TemporaryDirectory() as folder,
            open_plant(Path(folder), broker, intel / "map.yaml") as plant,
        ):
            drain_s, oldest_s, stored = _drain(plant, intel)
        case, sent = f"an hour's backlog, {broker} broker", BACKLOG_S * POSE_RATE_HZ
        measured = f"{stored:,} poses in {drain_s:.1f} s"
        yield Row(f"{case}: drained", "simulated", f"all {sent:,} poses", measured, stored == sent)
        yield Row(
            f"{case}: greatest age of the newest stored pose",
            "real",
            f"under {OLDEST_LIVE_S:.0f} s",
            f"{oldest_s:.2f} s",
            oldest_s < OLDEST_LIVE_S,
        )


def _drain(plant: Plant, intel: Path) -> tuple[float, float, int]:
    settings, stop, ended = VehicleSettings(), threading.Event(), time.time()
    with Agent(plant.link, plant.state, settings) as agent:
        assert agent.wait_for_map(PATIENCE_S)
    with plant.open_outbox() as outbox:
        outbox.add(list(_backlog(ended - BACKLOG_S)))
    plant.proxy.cut()
    start = start_of(intel)
    with Agent(plant.link, plant.state, settings, start=start) as agent:
        measurements = open_recording(intel / "intel.clf.bz2", settings)
        driving = threading.Thread(target=play, args=(agent, measurements), kwargs={"stop": stop})
        driving.start()
        try:
            plant.await_true(lambda: agent.counters["poses"] > 10)
            plant.proxy.heal()
            return _watch(plant, agent, ended)
        finally:
            stop.set()
            driving.join()


def _watch(plant: Plant, agent: Agent, ended: float) -> tuple[float, float, int]:
    """From the first pose that is stored, of whatever age, until the outbox is empty."""
    newest = "SELECT max(t) FROM poses WHERE vehicle = (SELECT min(key) FROM vehicles)"  # By the index.
    with plant.database() as database:
        plant.await_true(lambda: database.execute(newest).fetchall()[0][0])
        began, oldest_s = time.time(), 0.0
        while agent.unconfirmed and time.time() - began < 2 * PATIENCE_S:
            ((stamp,),) = database.execute(newest).fetchall()
            oldest_s = max(oldest_s, time.time() - stamp)
            time.sleep(_LOOK_EVERY_S)
        drain_s = time.time() - began
        ((stored,),) = database.execute("SELECT count(*) FROM poses WHERE t < %s", [ended]).fetchall()
    return drain_s, oldest_s, stored


def _backlog(began: float) -> Iterator[Report]:
    covariance, twist = (
        (1.2345e-4, 1.2345e-6, 1.2345e-6, 1.2345e-4, 1.2345e-6, 1.2345e-5),
        (1.2345, 0, 0.0123),
    )
    poses = []
    for step in range(BACKLOG_S * POSE_RATE_HZ):
        t = round(began + step / POSE_RATE_HZ, 6)
        poses.append((t, 1.2345, -2.3456, 0.12345, covariance, twist, "localized", 0.912, 0))
        if len(poses) == BATCH_POSES:
            yield PoseBatch(map="hall", map_version=1, poses=poses)
            poses = []
        if step % POSE_RATE_HZ == 0:
            yield Health(t=t, started=began, state="localized", match=0.912, map="hall", map_version=1)
