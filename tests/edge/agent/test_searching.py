"""The search on a thread of its own, and replays that repeat when its results were taken."""

import queue
import threading

import numpy as np
import pytest

from edge.agent import searching
from edge.agent.agent import Agent
from edge.agent.playback import play
from edge.agent.searching import SearchThread
from edge.inputs import search_marks
from edge.inputs.recording import open_recording
from edge.inputs.search_marks import FILE_NAME, MarkedSearches, SearchMark, read_marks
from edge.interfaces.live.loop import LiveInbox, run_live
from edge.interfaces.live.recording import BagRecorder
from edge.measurements import Scan
from edge.relocalization import searches as plain
from edge.relocalization.places import Request, answer
from fleet.vehicle import VehicleSettings, read_vehicle_file
from fleetloc.evaluation.replay import Replay
from fleetloc.sim import Simulation
from tests.support.hall import HALL, prepared
from tests.support.site import eventually, open_site

PATIENCE_S = 300  # Only ends a test that has already failed.
SLOW_SCANS = 25  # A slow search lasts for so many scans.


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    with open_site(tmp_path_factory.mktemp("site")) as site:
        site.push_map("hall", prepared().site_map)
        yield site


def request(time):
    return Request(time, None, (), ())


def test_a_result_comes_once_and_never_for_a_request_that_was_replaced(monkeypatch):
    begun, may_end = queue.Queue(), threading.Semaphore(0)

    def slow(asked):
        begun.put(asked.time)
        assert may_end.acquire(timeout=PATIENCE_S)
        return f"result of {asked.time}"

    monkeypatch.setattr(searching, "answer", slow)
    with SearchThread() as thread:
        thread.submit(request(1))
        assert begun.get(timeout=PATIENCE_S) == 1
        assert thread.take(5) is None
        thread.submit(request(6))
        thread.submit(request(7))
        may_end.release()
        assert begun.get(timeout=PATIENCE_S) == 7
        assert thread.take(8) is None
        may_end.release()
        assert eventually(lambda: thread.take(7.1) or thread.take(8)) == "result of 7"
        assert thread.take(9) is None


def test_a_search_that_fails_does_so_on_the_pose_thread():
    with SearchThread() as thread:
        thread.submit(request(1))
        with pytest.raises(AttributeError):
            eventually(lambda: thread.take(2))


def test_a_replay_repeats_a_live_run_whose_searches_were_slow(site, tmp_path, monkeypatch):
    """Each search waits for poses, so the run would hang if a pose waited for a search."""
    simulation, settings, bag = Simulation(HALL.world(), HALL.lap()), VehicleSettings(), tmp_path / "bag"
    sent = list(simulation.measurements(16.0))
    inbox, stop, live, scans, is_computing = LiveInbox(), threading.Event(), [], [], threading.Lock()

    def slow(asked):
        with is_computing:  # The sender waits for this, so a busy computer makes it no slower.
            result = answer(asked)
        eventually(lambda: stop.is_set() or sum(each > asked.time for each in scans) >= SLOW_SCANS)
        return result

    def send():
        try:
            for each in sent:
                done = threading.Event()
                with is_computing:
                    inbox.put(each)
                    recorder.add(each)
                    inbox.put(lambda _, done=done: done.set())
                assert done.wait(PATIENCE_S)
                if isinstance(each, Scan):
                    scans.append(each.time)
                    stop.wait(0.01)
        finally:
            stop.set()

    monkeypatch.setattr(searching, "answer", slow)
    sender = threading.Thread(target=send)
    with Agent(site.add_vehicle("slow", "hall"), tmp_path / "s", settings) as agent:
        with BagRecorder(bag, settings) as recorder:
            agent.on_search = recorder.add_search
            run_live(agent, inbox, live.append, stop, on_ready=sender.start)
        sender.join()

    def replayed():
        recording = open_recording(bag, read_vehicle_file(bag / "vehicle.yaml"))
        return [estimate for _, estimate in Replay(recording, prepared().site_map)]

    def first_localized(estimates):
        return next(each.time for each in estimates if each.state == "localized")

    taken, again = [each for each in read_marks(bag) if each.taken], replayed()
    assert min(each.scans for each in taken) > SLOW_SCANS
    assert live[-1].pose.distance(simulation.truth(live[-1].time)) < 0.05
    assert [(each.state, each.epoch) for each in again] == [(each.state, each.epoch) for each in live]
    numbers = [np.array([(*each.pose, each.bound) for each in run]) for run in (again, live)]
    assert numbers[0] == pytest.approx(numbers[1], abs=1e-4)

    (bag / FILE_NAME).unlink()
    assert first_localized(replayed()) < first_localized(live) - 0.5


@pytest.mark.parametrize(("vehicle", "speed", "thread"), [("real", 1, "search"), ("flat", 0, "MainThread")])
def test_a_recording_searches_on_a_thread_only_in_real_time(
    site, tmp_path, monkeypatch, vehicle, speed, thread
):
    threads = set()

    def noting(asked):
        threads.add(threading.current_thread().name)
        return answer(asked)

    for module in (searching, plain):
        monkeypatch.setattr(module, "answer", noting)
    with Agent(site.add_vehicle(vehicle, "hall"), tmp_path, VehicleSettings()) as agent:
        play(agent, Simulation(HALL.world(), HALL.lap()).measurements(1.0), speed)
    assert threads == {thread.replace("MainThread", threading.current_thread().name)}


@pytest.mark.parametrize(
    ("marks", "answered_at"),
    [
        ([], 3),
        ([SearchMark(asked=9.5, until=9.9, scans=7, taken=True)], 3),
        ([SearchMark(asked=10, until=10.5, scans=7, taken=True)], 7),
        ([SearchMark(asked=10, until=10.5, scans=7, taken=False)], 8),
    ],
    ids=["no marks", "another request's", "taken", "never taken, and this replay still waits for it"],
)
def test_a_mark_delays_only_its_own_request_and_never_for_ever(monkeypatch, marks, answered_at):
    for module in (search_marks, plain):
        monkeypatch.setattr(module, "answer", lambda _: "result")
    searches = MarkedSearches(marks)
    searches.submit(request(10))
    assert [scan for scan in range(1, 20) if searches.take(10 + 0.08 * scan)] == [answered_at]


@pytest.mark.parametrize(
    ("rest", "warnings"), [('{"format": 1, "ask', 0), ("\0\0\n", 1), ('{"format": 2}\n', 1)]
)
def test_marks_are_read_as_far_as_they_are_whole(tmp_path, caplog, rest, warnings):
    mark = SearchMark(asked=1.7e9 + 0.123456, until=1.7e9 + 1, scans=3, taken=True)
    (tmp_path / FILE_NAME).write_text(mark.line() + rest)
    assert read_marks(tmp_path) == read_marks(tmp_path / "bag.mcap") == [mark]
    assert caplog.text.count("line 2 is damaged") == 2 * warnings
