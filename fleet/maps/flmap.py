"""Reads and writes the `.flmap` file: a ZIP archive of `manifest.json` and a `tiles/<hash>` for each tile."""

import io
import json
import zipfile
import zlib
from pathlib import Path

from fleet.errors import InputError
from fleet.files import read_bytes, write_bytes
from fleet.maps.manifest import FORMAT, Manifest
from fleet.maps.site_map import SiteMap
from fleet.maps.tile import MAX_TILE_BYTES, Tile
from fleet.settings import validate

MAX_FILE_BYTES = 256_000_000
MAX_CELLS = 5_000_000  # About 300 km of wall.
_MAX_MANIFEST_BYTES = 32_000_000
_MANIFEST = "manifest.json"


def encode_map(site_map: SiteMap) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:  # A bare ZipInfo has a fixed date, so files repeat.
        archive.writestr(
            zipfile.ZipInfo(_MANIFEST), site_map.manifest().model_dump_json(), zipfile.ZIP_DEFLATED
        )
        for tile in site_map.tiles.values():
            archive.writestr(zipfile.ZipInfo(f"tiles/{tile.hash}"), tile.to_bytes())
    return buffer.getvalue()


def decode_map(data: bytes, source: object = "the map") -> SiteMap:
    """Decodes a `.flmap` file, checking every size and hash. Error messages start with `source`."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            manifest = _read_manifest(archive, source)
            return SiteMap.from_tiles(_read_tiles(archive, manifest), manifest.reflectors)
    except (zipfile.BadZipFile, zlib.error, KeyError, ValueError, EOFError, RuntimeError) as error:
        raise InputError(
            f"{source}: not a whole .flmap file ({error}); copy it again, or use `fleetloc map import`"
        ) from None


def read_flmap(path: Path) -> SiteMap:
    return decode_map(read_bytes(path, "a .flmap file or a ROS map YAML", MAX_FILE_BYTES), path)


def write_flmap(path: Path, site_map: SiteMap) -> None:
    write_bytes(path, encode_map(site_map))


def _read_manifest(archive: zipfile.ZipFile, source: object) -> Manifest:
    content = json.loads(_member(archive, _MANIFEST, _MAX_MANIFEST_BYTES))
    if not isinstance(content, dict):
        raise ValueError("its manifest is not an object")
    if isinstance(content.get("format"), int) and content["format"] > FORMAT:
        raise InputError(f"{source}: map format {content['format']} is newer than {FORMAT}; upgrade fleetloc")
    return validate(Manifest, content, source)


def _read_tiles(archive: zipfile.ZipFile, manifest: Manifest) -> list[Tile]:
    tiles, cell_count = [], 0
    for tx, ty, expected in manifest.tiles:
        tile = Tile.from_bytes(_member(archive, f"tiles/{expected}", 2 * MAX_TILE_BYTES))
        if tile.hash != expected or tile.key != (tx, ty):
            raise ValueError(f"tile {tx},{ty} does not match its hash")
        cell_count += len(tile.cells)
        if cell_count > MAX_CELLS:
            raise ValueError(f"it holds more than {MAX_CELLS:,} cells")
        tiles.append(tile)
    return tiles


def _member(archive: zipfile.ZipFile, name: str, limit_bytes: int) -> bytes:
    if archive.getinfo(name).compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError(f"{name} has an unknown compression")  # The others unpack without a bound.
    with archive.open(name) as member:
        data = member.read(limit_bytes + 1)
    if len(data) > limit_bytes:
        raise ValueError(f"{name} unpacks to more than {limit_bytes:,} bytes")
    return data
