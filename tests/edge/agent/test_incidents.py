import json
import math

import numpy as np

from edge.agent.recorder import Recorder
from edge.estimate import Estimate
from edge.inputs.search_marks import SearchMark, read_marks
from edge.localizer import Localizer
from edge.measurements import Landmarks, OdometryTwist
from fleet.maps.flmap import write_flmap
from fleet.states import State
from fleet.vehicle import VehicleSettings
from fleet.wire.maps import MapOffer
from fleetloc.sim import Simulation, ideal_map
from fleetloc.sim.faults import Injector
from tests.support.hall import HALL


def kept(state):
    return sorted((state / "incidents").glob("*"))


def observe(recorder, second, state=State.LOCALIZED, epoch=0):
    estimate = Estimate(second, second, 0, 0, (0,) * 6, (1, 0, 0), state, 1.0, epoch, "", 0.05)
    recorder.observe(OdometryTwist(second, second, 1.0, 0.0, 0.0), estimate, None)
    recorder.close()


def test_the_input_before_being_carried_off_replays_to_the_same_trouble(tmp_path, cli):
    site_map, settings = ideal_map(HALL.world()), VehicleSettings(incidents={"keep_s": 5})
    injector = Injector(Simulation(HALL.world(), HALL.lap()), "agv")
    run, recorder = injector.simulation, Recorder(tmp_path, settings)
    injector.inject("carried_off", 6.0, skip_s=14.0)
    localizer = Localizer(site_map, settings, start=run.start, rng=np.random.default_rng(0))
    offer = MapOffer(name="hall", version=3, manifest=site_map.manifest().hash)
    for measurement in injector.measurements(10.0):
        recorder.observe(measurement, localizer.process(measurement), offer)
    recorder.close()

    (incident,) = kept(tmp_path)
    record = json.loads((incident / "incident.json").read_text())
    assert (record["map"], record["map_version"], record["start_state"]) == ("hall", 3, "localized")
    write_flmap(tmp_path / "hall.flmap", site_map)
    start, out = (incident / "start.txt").read_text().strip(), tmp_path / "again.tum"
    inputs = [incident / "bag", "--config", incident / "vehicle.yaml", "--map", tmp_path / "hall.flmap"]
    cli("replay", *inputs, f"--start={start}", "--out", out)
    rows = np.loadtxt(out)
    errors = np.array([math.dist(row[1:3], run.truth(row[0])[:2]) for row in rows])
    assert 4.8 < np.ptp(rows[:, 0]) < 5.2
    assert errors[rows[:, 0] < run.start_time + 5.9].max() < 0.05
    assert errors.max() > 3


def test_only_unasked_jumps_and_losses_are_kept_and_not_too_often(tmp_path):
    recorder = Recorder(tmp_path, VehicleSettings())
    observe(recorder, 1)
    recorder.expect_jump()
    observe(recorder, 2, epoch=1)
    assert not kept(tmp_path)
    observe(recorder, 3, epoch=2)
    observe(recorder, 4, epoch=3)
    recorder.observe(Landmarks(69, 69, ()), None, None)
    observe(recorder, 70, State.LOST, 3)
    observe(recorder, 200, State.LOST, 3)
    records = [json.loads((each / "incident.json").read_text()) for each in kept(tmp_path)]
    assert [(each["cause"], each["left_out"]) for each in records] == [("jump", 0), ("lost", 1)]


def test_the_oldest_incidents_make_room(tmp_path):
    recorder = Recorder(tmp_path, VehicleSettings(incidents={"max_disk_mb": 0.02}))
    for epoch in range(12):
        observe(recorder, 100 * epoch, epoch=epoch)
    assert 1 <= len(kept(tmp_path)) < 11
    assert (kept(tmp_path)[-1] / "start.txt").read_text().startswith("1100.")
    assert sum(each.stat().st_size for each in tmp_path.rglob("*") if each.is_file()) <= 20_000


def test_a_folder_that_cannot_be_written_costs_a_warning(tmp_path, caplog):
    (tmp_path / "incidents").touch()
    recorder = Recorder(tmp_path, VehicleSettings())
    observe(recorder, 1)
    observe(recorder, 2, State.LOST)
    assert "was not kept" in caplog.text


def test_an_incident_keeps_the_marks_of_the_searches_within_it(tmp_path):
    recorder = Recorder(tmp_path, VehicleSettings())
    marks = [SearchMark(asked=asked, until=asked + 1, scans=9, taken=True) for asked in (5, 65, 75)]
    for mark in marks:
        recorder.note_search(mark)
    observe(recorder, 70)
    observe(recorder, 80, State.LOST)
    (incident,) = kept(tmp_path)
    assert read_marks(incident / "bag") == marks[2:]
