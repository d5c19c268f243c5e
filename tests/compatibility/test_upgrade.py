"""A site and its vehicle are upgraded in place, and all that the release had stored is still there."""

import subprocess
from urllib.parse import urlsplit

import yaml

from tests.compatibility import room
from tests.compatibility.programs import await_line
from tests.compatibility.shift import INTERPRETED, enrol


def test_the_releases_database_link_outbox_and_maps_open_today(released, today, tmp_path):
    data, old_map, new_map = tmp_path / "site", tmp_path / "old.flmap", tmp_path / "new.flmap"
    with released.serving(data) as site:
        site.run("map", "push", room.write_map(tmp_path), "--name", "room")
        site.run("map", "pull", "room", "--out", old_map)
        drive = enrol(site, tmp_path)
        released.run(*drive, env=INTERPRETED)
        stored = {kind: site.items(f"/vehicles/agv/{kind}") for kind in ("poses", "health")}
        old_token = site.env["FLEETLOC_TOKEN"]
    # With the server gone, a second drive stays in the release's outbox.
    with released.running(*drive, env=INTERPRETED, stderr=subprocess.PIPE) as agent:
        await_line(agent, agent.stderr, "waiting for the server to confirm")
    # Today's agent has no server either, so it can only have the map from the release's cache.
    with today.running(*drive, stderr=subprocess.PIPE) as agent:
        said = await_line(agent, agent.stderr, "using the cached map|waiting for a map")
        assert said[0] == "using the cached map"

        broker = urlsplit(yaml.safe_load((tmp_path / "agv.link").read_text())["broker"])
        with today.serving(data, broker.port) as site:
            await_line(agent, agent.stdout, "server confirmed")

            assert site.env["FLEETLOC_TOKEN"] == old_token
            assert site.items("/dead-letters") == []
            assert len(site.items("/vehicles/agv/poses")) == 3 * room.SCANS
            has_bound = [pose["bound"] is not None for pose in site.items("/vehicles/agv/poses")]
            assert has_bound == [False] * 2 * room.SCANS + [True] * room.SCANS
            for kind, rows in stored.items():
                for then, now in zip(rows, site.items(f"/vehicles/agv/{kind}")[: len(rows)], strict=True):
                    assert {key: now[key] for key in then} == then
            site.run("map", "pull", "room", "--out", new_map)

    assert exported(today, old_map) == exported(today, new_map)


def exported(program, flmap):
    """The image of a map, as `map export` draws it."""
    description = flmap.with_suffix(".yaml")
    program.run("map", "export", flmap, "--out", description)
    return (flmap.parent / yaml.safe_load(description.read_text())["image"]).read_bytes()
