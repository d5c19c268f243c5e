"""A fleet is upgraded one machine at a time, so the release's agent and server must work with today's."""

import shutil

import pytest

from tests.compatibility import room
from tests.compatibility.programs import Program
from tests.compatibility.shift import INTERPRETED, assert_all_reports_are_stored_once


def test_todays_server_stores_all_from_the_released_agent(released, todays_site, tmp_path):
    assert_all_reports_are_stored_once(released, todays_site, tmp_path, INTERPRETED)
    assert {pose["bound"] for pose in todays_site.items("/vehicles/agv/poses")} == {None}
    assert todays_site.get("/vehicles/agv")["bound"] is None


def test_the_released_server_stores_all_from_todays_agent(today, released_site, tmp_path):
    assert_all_reports_are_stored_once(today, released_site, tmp_path)


def test_the_count_fails_for_an_agent_that_lengthens_the_pose_row(released, tmp_path):
    """The released server confirms such poses and drops them, and the agent exits as if all were well."""
    source = shutil.copytree(released.source, tmp_path / "source")
    reports = source / "fleet/wire/reports.py"
    reports.write_text(
        reports.read_text().replace("class PoseBatch", "    bound: float = 0.1\n\nclass PoseBatch")
    )

    with released.serving(tmp_path / "site") as site:
        site.run("map", "push", room.write_map(tmp_path), "--name", "room")
        with pytest.raises(AssertionError, match=f"^0 poses are stored of {room.SCANS} confirmed"):
            assert_all_reports_are_stored_once(Program(source), site, tmp_path, INTERPRETED)
