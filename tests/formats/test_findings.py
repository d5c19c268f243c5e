"""Inputs at the limits of our parsers, and a short seeded run of mutated samples."""

import json
import random
import zlib

import numpy as np
import pytest

from edge.inputs.recording import open_recording
from fleet.errors import InputError
from fleet.maps.flmap import decode_map
from fleet.maps.ros_map import read_ros_map
from fleet.wire.maps import unpack_manifest
from tests.formats.fuzzing import INPUTS, mutate, targets, with_manifest

TARGETS = targets()


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("name", TARGETS)
def test_a_mutated_sample_gives_a_result_or_the_documented_error(name, tmp_path):
    (sample, parse, documented), rng, refused = TARGETS[name], random.Random(0), 0
    parse(sample, tmp_path)
    for data in (b"", *(mutate(sample, rng) for _ in range(40))):
        try:
            parse(data, tmp_path)
        except documented:
            refused += 1
    assert refused


@pytest.mark.parametrize("columns", [(0, 10**400), (2**31 - 1,)])
def test_a_manifest_cannot_list_a_tile_whose_cells_have_no_index(columns):
    manifest = json.dumps({"tiles": [[column, 0, "0" * 64] for column in columns]})
    with pytest.raises(InputError, match="less than"):
        decode_map(with_manifest(manifest))
    with pytest.raises(ValueError, match="less than"):
        unpack_manifest(zlib.compress(manifest.encode()))


def test_nested_aliases_in_a_map_yaml_are_not_written_out(tmp_path):
    lines = ["a0: &a0 [x]", *(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]" for n in range(7)), "mode: *a7"]
    (tmp_path / "map.yaml").write_text((INPUTS / "map.yaml").read_text() + "\n".join(lines))
    with pytest.raises(InputError, match="mode: it should be 'trinary'"):
        read_ros_map(tmp_path / "map.yaml")


def replayed(tmp_path, old, new):
    (tmp_path / "run.log").write_text((INPUTS / "run.log").read_text().replace(old, new, 1))
    recording = open_recording(tmp_path / "run.log")
    return list(recording), recording.counters


def test_a_scan_whose_angles_overflow_is_skipped(tmp_path):
    measurements, counters = replayed(tmp_path, "-1.5 3.0 1.0", "-1.5 3.0 1e308")
    assert (len(measurements), counters["bad_messages"]) == (8, 1)


@pytest.mark.parametrize("logged", ["inf", "1e300"])
def test_an_impossible_logger_time_beside_a_bad_stamp_does_not_stop_the_clock(tmp_path, logged):
    times = [each.time for each in replayed(tmp_path, "101.0 host 1.1", f"0 host {logged}")[0]]
    assert all(np.diff(times) > 0)
    assert times[-1] - times[0] == pytest.approx(2.4, abs=0.5)


@pytest.mark.parametrize("value", ["!!bool x", "!!timestamp x", "!!int ''"])
def test_a_yaml_value_that_does_not_fit_its_tag_is_refused(tmp_path, value):
    (tmp_path / "map.yaml").write_text(f"negate: {value}")
    with pytest.raises(InputError, match="not valid YAML"):
        read_ros_map(tmp_path / "map.yaml")
