from contextlib import closing

import numpy as np
import pytest

from edge.agent.download import Download
from edge.agent.state_folder import HeldMap, KeptMaps, SavedPose, StateFolder
from fleet.errors import InputError
from fleet.maps.cells import cells_from_points
from fleet.maps.site_map import SiteMap
from fleet.wire.maps import MapOffer, answer_fetch, pack_manifest

POINTS = np.random.default_rng(0).uniform(0, 19, (3000, 2))


def version(points, number=1):
    site_map = SiteMap.from_cells(cells_from_points(points))
    return HeldMap(MapOffer(name="hall", version=number, manifest=site_map.manifest().hash), site_map)


def blobs_of(held):
    tiles = {tile.hash: tile.to_bytes() for tile in held.site_map.tiles.values()}
    return tiles | {held.offer.manifest: pack_manifest(held.site_map.manifest())}


def fetch(download, blobs, passes=lambda chunk: True):
    """The hashes that were asked for."""
    asked = set()
    for _ in range(40):
        if download.result() is None:
            request = download.request()
            asked |= {blob_hash for blob_hash, _ in request.parts}
            for chunk in filter(passes, answer_fetch(request, blobs)):
                download.take(chunk)
                download.take(chunk)
    return asked


def test_only_the_changed_tile_is_fetched():
    old, new = version(POINTS), version(np.vstack([POINTS, [[1.0, 1.0]]]), 2)
    download = Download(new.offer, old.site_map.tiles.values())
    assert fetch(download, blobs_of(new)) == {new.offer.manifest, new.site_map.tiles[0, 0].hash}
    assert download.result().manifest() == new.site_map.manifest()


def test_a_map_gets_through_a_broker_that_drops_large_payloads():
    held = version(POINTS)
    assert max(map(len, blobs_of(held).values())) > 2000
    download = Download(held.offer, [])
    fetch(download, blobs_of(held), lambda chunk: len(chunk.encode()) < 2000)
    assert download.result().manifest() == held.site_map.manifest()


@pytest.mark.parametrize("part", ["tile", "manifest"])
def test_a_part_that_does_not_match_its_hash_is_fetched_again(part):
    held, other = version(POINTS), version(POINTS[::2])
    if part == "tile":
        wrong = {held.site_map.tiles[0, 0].hash: other.site_map.tiles[0, 0].to_bytes()}
    else:
        wrong = {held.offer.manifest: pack_manifest(other.site_map.manifest())}
    download = Download(held.offer, [])
    fetch(download, blobs_of(other) | blobs_of(held) | wrong)
    assert download.result() is None
    fetch(download, blobs_of(held))
    assert download.result().manifest() == held.site_map.manifest()


def test_the_cache_keeps_the_last_map_only_and_ignores_a_damaged_one(tmp_path):
    with closing(StateFolder(tmp_path)) as folder:
        folder.write_maps(KeptMaps(version(POINTS)))
        folder.write_maps(KeptMaps(version(POINTS[::2], 2)))
        assert folder.read_maps().held.offer.version == 2
        (file,) = tmp_path.rglob("*.flmap")
        file.write_bytes(file.read_bytes()[:1000])
        assert folder.read_maps() is None


def test_a_cache_damaged_while_running_is_set_aside_and_written_again(tmp_path):
    with closing(StateFolder(tmp_path)) as folder:
        folder.write_maps(KeptMaps(version(POINTS, 2)))
        for file in (*tmp_path.rglob("*.flmap"), tmp_path / "map.json"):
            file.write_bytes(b"garbage")
        folder.repair_cache()
        assert folder.read_maps().held.offer.version == 2
    assert (tmp_path / "map-cache.damaged").read_bytes() == b"garbage"


def test_a_damaged_pose_is_ignored_and_a_newer_one_refused(tmp_path):
    with closing(StateFolder(tmp_path)) as folder:
        folder.write(SavedPose(map="hall", x=1, y=2, yaw=3))
        assert folder.read_pose().pose == (1, 2, 3)
        (tmp_path / "pose.json").write_text("[")
        assert folder.read_pose() is None
        (tmp_path / "pose.json").write_text('{"format": 2}')
        with pytest.raises(InputError, match="upgrade fleetloc"):
            folder.read_pose()


def test_two_agents_cannot_share_a_folder(tmp_path):
    with closing(StateFolder(tmp_path)), pytest.raises(InputError, match="another agent"):
        StateFolder(tmp_path)
