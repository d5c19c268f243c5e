import json

import numpy as np
import pytest
from evo.core import metrics, sync
from evo.tools.file_interface import read_tum_trajectory_file

from fleet.errors import InputError
from fleetloc.evaluation.accuracy import compare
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
