import csv
import json

import numpy as np
import pytest
from evo.core import metrics, sync
from evo.tools.file_interface import read_tum_trajectory_file

from edge.estimate import Estimate
from fleet.errors import InputError
from fleet.states import State
from fleetloc.evaluation.accuracy import compare, inside_ellipse
from fleetloc.evaluation.details import HEADER, details_line, read_details
from fleetloc.evaluation.tum import read_tum, tum_line


def test_eval_agrees_with_evo(cli, tmp_path):
    rng, paths = np.random.default_rng(4), (tmp_path / "estimate.tum", tmp_path / "reference.tum")
    for path, count in zip(paths, (900, 300), strict=True):
        stamps = np.sort(rng.uniform(0, 20, count))
        rows = np.column_stack([1.7e9 + stamps, stamps, np.sin(stamps), stamps])
        rows[:, 1:] += rng.normal(0, 0.05, (count, 3))
        path.write_text("".join(tum_line(*row) for row in rows))
    ours = json.loads(cli("eval", *paths, "--json").stdout)
    pair = sync.associate_trajectories(*map(read_tum_trajectory_file, paths[::-1]))
    assert 100 < ours["pairs"] == pair[0].num_poses < 300
    for relation, names in (
        (metrics.PoseRelation.translation_part, ("rmse_m", "mean_m", "median_m", "max_m")),
        (metrics.PoseRelation.rotation_angle_rad, ("yaw_rmse_rad", "yaw_max_rad")),
    ):
        error = metrics.APE(relation)
        error.process_data(pair)
        for name in names:
            assert ours[name] == pytest.approx(error.get_all_statistics()[name.split("_")[-2]], abs=1e-6)


def test_an_offset_is_not_aligned_away_and_the_last_of_equal_stamps_counts():
    reference = np.array([[1.0, 0, 0, 0], [2.0, 1, 0, 0]])
    estimate = np.array([[2.0, 9, 9, 0], [1.0, 3, 4, 0], [2.0, 4, 4, 0]])
    assert compare(estimate, reference).rmse_m == pytest.approx(5)


def test_tracks_of_different_times_are_refused():
    with pytest.raises(InputError, match="no stamps agree"):
        compare(np.zeros((1, 4)), np.ones((1, 4)))


@pytest.mark.parametrize("line", ["1 2 3", "2 nan 0 0 0 0 0 1", "words"])
def test_a_bad_line_is_named(tmp_path, line):
    (tmp_path / "a.tum").write_text(f"# poses\n1 0 0 0 0 0 0 1\n{line}\n")
    with pytest.raises(InputError, match="line 3"):
        read_tum(tmp_path / "a.tum")


def test_relative_and_aligned_errors_agree_with_evo(cli, tmp_path):
    paths, t = (tmp_path / "estimate.tum", tmp_path / "reference.tum"), np.arange(600) / 10
    true = np.column_stack([t, 5 * np.cos(t / 7), 3 * np.sin(t / 5), t / 3])
    ours = np.column_stack([t, 2 - true[:, 2], true[:, 1], true[:, 3] + np.pi / 2])
    ours[:, 1:] += np.random.default_rng(1).normal(0, 0.03, (600, 3))
    for path, rows in zip(paths, (ours, true), strict=True):
        path.write_text("".join(tum_line(*row) for row in rows))
    result = json.loads(cli("eval", *paths, "--json", "--align", "--delta", 2).stdout)
    reference, estimate = map(read_tum_trajectory_file, paths[::-1])
    for relation, name in (("translation_part", "rmse_m"), ("rotation_angle_rad", "yaw_rmse_rad")):
        error = metrics.RPE(metrics.PoseRelation[relation], 2, metrics.Unit.meters, pairs_from_reference=True)
        error.process_data((reference, estimate))
        assert result["rpe"][name] == pytest.approx(error.get_all_statistics()["rmse"], abs=1e-6)
    estimate.align(reference)
    error = metrics.APE()
    error.process_data((reference, estimate))
    assert result["rmse_m"] == pytest.approx(error.get_all_statistics()["rmse"], abs=1e-6)


def test_a_true_covariance_holds_the_truth_95_times_in_100():
    errors = np.random.default_rng(2).multivariate_normal([0, 0], [[4, 1.8], [1.8, 1]], 5000)
    track = np.column_stack([np.arange(5000), errors, np.tile([0, 4, 1.8, 1], (5000, 1))])
    assert inside_ellipse(track, track[:, :4] * [1, 0, 0, 0]) == pytest.approx(0.95, abs=0.01)


def test_details_give_the_ellipse_and_a_plot(cli, tmp_path):
    details, reference, plot = tmp_path / "d.csv", tmp_path / "r.tum", tmp_path / "e.png"
    details.write_text("t,x,y,yaw,cov_xx,cov_xy,cov_yy\n1,1,0,0,1,0,1\n2,3,0,0,1,0,1\n")
    reference.write_text(tum_line(1, 0, 0, 0) + tum_line(2, 0, 0, 0))
    assert "ellipse  50.0%" in cli("eval", details, reference, "--plot", plot).stdout
    assert plot.read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("reason", ["=1+1", "+x", "-x", "@x", "\tx", " =1+1", "\n=1+1", '=A("x",1);y'])
def test_details_hold_no_formula_and_read_back_the_same(tmp_path, reason):
    estimate = Estimate(5.0, -1.5, 2.0, -0.5, (1, 0, 0, 2, 0, 3), (0, 0, 0), State.LOST, 0.5, 1, reason, 0.1)
    (path := tmp_path / "details.csv").write_text(HEADER + details_line(5.0, estimate) * 2)
    with path.open(newline="") as file:
        assert [(row["x"], row["reason"]) for row in csv.DictReader(file)] == [
            ("-1.500000", "'" + reason)
        ] * 2
    assert read_details(path).tolist() == [[5, -1.5, 2, -0.5, 1, 0, 2]] * 2


def test_details_say_how_often_a_drivable_pose_is_outside_its_bound(cli, tmp_path):
    details, reference = tmp_path / "d.csv", tmp_path / "r.tum"
    rows = [
        (0.1, "localized", 0.2),
        (0.3, "odometry_only", 0.2),
        (9, "lost", 0.2),
        (0.123441, "localized", 0.123442),
    ]
    estimates = [
        Estimate(t, x, 0, 0, (1, 0, 0, 1, 0, 1), (0, 0, 0), State(state), 1, 0, "", bound)
        for t, (x, state, bound) in enumerate(rows)
    ]
    details.write_text(HEADER + "".join(details_line(each.time, each) for each in estimates))
    reference.write_text("".join(tum_line(t, 0, 0, 0) for t in range(4)))
    held = json.loads(cli("eval", details, reference, "--json").stdout)["bound"]
    assert held == {"drivable": 3, "over": 1, "over_share": 1 / 3, "median_m": 0.2}
    assert "bound    33.33%" in cli("eval", reference, reference, "--details", details).stdout

    older = [line.rpartition(",")[0] for line in details.read_text().splitlines()]
    details.write_text("\n".join(older) + "\n")
    result = json.loads(cli("eval", details, reference, "--json").stdout)
    assert (result["pairs"], result["bound"]) == (4, None)

    details.write_text(f"{older[0]},bound\n{older[1]},-1\n")
    assert "line 2 lacks a bound" in cli("eval", details, reference).stderr
