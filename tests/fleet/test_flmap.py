import io
import json
import zipfile

import numpy as np
import pytest

from fleet.errors import InputError
from fleet.maps.cells import cells_from_points
from fleet.maps.flmap import decode_map, encode_map, write_flmap
from fleet.maps.load import load_map
from fleet.maps.reflector import Reflector
from fleet.maps.site_map import FreeSpace, SiteMap

CELLS = cells_from_points(np.random.default_rng(3).uniform(-10, 10, (500, 2)))
SITE = SiteMap.from_cells(CELLS, FreeSpace((-7, 5), np.ones((70, 9), bool)), [Reflector(id="é", x=1, y=2)])


def rewritten(change):
    with zipfile.ZipFile(io.BytesIO(encode_map(SITE))) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    change(members)
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


@pytest.mark.parametrize("name", ["site.flmap", "site"])
def test_a_map_comes_back_exactly_whatever_its_file_is_called(tmp_path, name):
    write_flmap(tmp_path / name, SITE)
    read = load_map(tmp_path / name)
    assert np.array_equal(np.sort(read.cells(), order=["iy", "ix"]), CELLS)
    assert read.free_space().mask.sum() == 70 * 9
    assert read.reflectors == SITE.reflectors
    assert encode_map(read) == encode_map(SITE)


def test_a_file_cut_short_is_refused():
    with pytest.raises(InputError, match="not a whole"):
        decode_map(encode_map(SITE)[:-30])


def test_a_swapped_tile_is_refused():
    def swap(members):
        _, first, second, *_ = members
        members[first] = members[second]

    with pytest.raises(InputError, match="does not match its hash"):
        decode_map(rewritten(swap))


def test_a_newer_format_asks_for_an_upgrade():
    with pytest.raises(InputError, match="upgrade"):
        decode_map(rewritten(lambda members: members.update({"manifest.json": json.dumps({"format": 2})})))
