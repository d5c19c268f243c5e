import pytest

from fleet.maps.flmap import encode_map
from fleet.maps.persistence import UNKNOWN
from fleet.maps.reflector import Reflector
from fleet.maps.site_map import SiteMap
from fleet.maps.tile import Tile
from fleet.wire.maps import Chunk, Fetch, MapOffer, MapQuery, unpack_manifest


def download(vehicle, offer, blob_hash):
    vehicle.say(Fetch(name=offer.name, version=offer.version, parts=[(blob_hash, 0)]))
    chunk = vehicle.hear(Chunk)
    assert (chunk.hash, chunk.size) == (blob_hash, len(chunk.data))
    return chunk.data


def test_a_vehicle_is_told_of_a_new_version_and_can_still_fetch_the_old(site, new_vehicle, wall):
    site.push_map("depot", wall(10))
    vehicle = new_vehicle("depot")
    vehicle.say(MapQuery())
    first = vehicle.hear(MapOffer)
    site.push_map("depot", wall(20))
    while (second := vehicle.hear(MapOffer)).version == 1:
        pass
    for offer, pushed in ((first, wall(10)), (second, wall(20))):
        manifest = unpack_manifest(download(vehicle, offer, offer.manifest))
        tiles = [Tile.from_bytes(download(vehicle, offer, each)) for _, _, each in manifest.tiles]
        assert SiteMap.from_tiles(tiles).manifest().hash == pushed.manifest().hash


def test_a_vehicle_gets_nothing_of_another_map(site, new_vehicle, wall):
    own, other = wall(1).manifest(), wall(2).manifest()
    site.push_map("own", wall(1))
    site.push_map("other", wall(2))
    vehicle = new_vehicle("own")
    vehicle.say(Fetch(name="other", version=1, parts=[(other.hash, 0)]))
    vehicle.say(Fetch(name="own", version=9, parts=[(own.tiles[0][2], 0)]))
    vehicle.say(Fetch(name="own", version=1, parts=[(other.tiles[0][2], 0), (own.hash, 0)]))
    assert vehicle.hear(Chunk).hash == own.hash


def test_pushing_the_same_map_again_makes_no_version(site, wall):
    answers = [site.http.post("/api/v1/maps/floor/versions", content=encode_map(wall(m))) for m in (3, 3, 4)]
    assert [(each.status_code, each.json()["version"]) for each in answers] == [(201, 1), (200, 1), (201, 2)]
    assert {each["name"]: each["version"] for each in site.items("/maps", limit=1)}["floor"] == 2


@pytest.mark.parametrize("body", [b"", b"not a map", encode_map(SiteMap())])
def test_an_unusable_map_is_refused_and_leaves_no_trace(site, body):
    assert site.http.post("/api/v1/maps/broken/versions", content=body).status_code == 400
    assert site.http.get("/api/v1/maps/broken/drawing").status_code == 404


def test_the_drawing_holds_walls_and_reflectors_in_metres(site, wall):
    site.push_map("drawn", wall(0.2).with_reflectors([Reflector(id="R1", x=-3, y=5)]))
    drawing = site.http.get("/api/v1/maps/drawn/drawing").json()
    assert drawing["cells"] == pytest.approx([0.05, 2.05, 0.15, 2.05], abs=0.001)
    assert drawing["persistence"] == [UNKNOWN] * 2  # The map leaves them unjudged, so this is a guess.
    assert drawing["bounds"] == pytest.approx([-3, 2.05, 0.15, 5], abs=0.001)
    assert [each["id"] for each in drawing["reflectors"]] == ["R1"]
