"""Stores the maps that master control has put on the vehicle, across restarts."""

import json
from contextlib import suppress
from pathlib import Path

from edge.agent.map_choice import ReadyMap
from edge.agent.state_folder import HeldMap
from fleet.errors import InputError
from fleet.files import read_bytes, write_bytes
from fleet.maps.flmap import read_flmap, write_flmap
from fleet.wire.maps import MapOffer
from fleet.wire.message import Part

FORMAT = 1
MAX_MAPS = 32  # Bounds the disk that master control can fill.
_MAX_RECORD_BYTES = 1_000_000


class Contents(Part):
    """This is the content of maps.json, which lists the stored maps and says which are enabled."""

    format: int = FORMAT
    maps: tuple[MapOffer, ...] = ()
    enabled: tuple[MapOffer, ...] = ()  # At most one version of each map.
    # These did not come from a fleetloc server, so only master control vouches for their names.
    foreign: tuple[MapOffer, ...] = ()
    in_use: MapOffer | None = None  # None: the server still chooses.


class MapStore:
    """The store is a folder of map files. Its methods wait for the disk, and must run one at a time.

    Any thread may read `contents`.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._record = folder / "maps.json"
        self.contents = self._read() if self._record.exists() else Contents()

    def add(self, held: HeldMap, *, foreign: bool = False) -> None:
        if len(self.contents.maps) >= MAX_MAPS:
            raise InputError(f"the vehicle holds {MAX_MAPS} maps already; delete one first")
        write_flmap(self._file(held.offer), held.site_map)
        self._write(
            maps=(*self.contents.maps, held.offer),
            foreign=(*self.contents.foreign, held.offer) if foreign else self.contents.foreign,
        )

    def load(self, offer: MapOffer) -> ReadyMap:
        site_map = read_flmap(self._file(offer))
        if site_map.manifest().hash != offer.manifest:
            raise InputError(f"{self._file(offer)}: holds another map; delete it and download it again")
        return ReadyMap.of(HeldMap(offer, site_map))

    def enable(self, offer: MapOffer, *, use: bool) -> None:
        others = (each for each in self.contents.enabled if each.name != offer.name)
        self._write(enabled=(*others, offer), in_use=offer if use else self.contents.in_use)

    def delete(self, offer: MapOffer) -> None:
        self._write(
            maps=tuple(each for each in self.contents.maps if each != offer),
            enabled=tuple(each for each in self.contents.enabled if each != offer),
            foreign=tuple(each for each in self.contents.foreign if each != offer),
        )
        with suppress(OSError):
            self._file(offer).unlink()

    def _file(self, offer: MapOffer) -> Path:
        return self._folder / f"{offer.name}.{offer.version}.flmap"

    def _write(self, **changes: object) -> None:
        contents = self.contents.model_copy(update=changes)
        write_bytes(self._record, contents.model_dump_json().encode())
        self.contents = contents

    def _read(self) -> Contents:
        try:
            content = json.loads(read_bytes(self._record, "the list of maps", _MAX_RECORD_BYTES))
            if (found := content["format"]) > FORMAT:
                raise InputError(f"{self._record}: format {found} is newer than {FORMAT}; upgrade fleetloc")
            return Contents.model_validate(content)
        except (ValueError, LookupError, TypeError):
            raise InputError(f"{self._record}: damaged; remove it, and download the maps again") from None
