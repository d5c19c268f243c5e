import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from fleet.errors import InputError
from fleet.maps.flmap import decode_map, encode_map
from fleet.maps.site_map import SiteMap
from fleet.wire.maps import pack_manifest, unpack_manifest
from tests.properties.strategies import site_maps


@settings(max_examples=40)
@given(site_maps())
def test_a_map_survives_its_file_exactly_and_always_gives_the_same_file(site_map):
    file = encode_map(site_map)
    read = decode_map(file)
    assert read.cells().tobytes() == site_map.cells().tobytes()
    assert np.array_equal(read.free_space().mask, site_map.free_space().mask)
    assert read.reflectors == site_map.reflectors
    assert unpack_manifest(pack_manifest(read.manifest())).hash == site_map.manifest().hash
    assert encode_map(SiteMap.from_cells(read.cells()[::-1], read.free_space(), read.reflectors)) == file


@settings(max_examples=60)
@given(site_maps(), st.randoms(use_true_random=True))
def test_a_flipped_bit_never_gives_another_map(site_map, rng):
    file = bytearray(encode_map(site_map))
    file[rng.randrange(len(file))] ^= 1 << rng.randrange(8)
    try:
        read = decode_map(bytes(file))
    except InputError:
        return
    assert read.manifest() == site_map.manifest()
