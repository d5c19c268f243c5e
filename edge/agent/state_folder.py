"""Manages what a vehicle keeps across restarts: its outbox, its map, its last good pose and its
calibration.
"""

import fcntl
import json
import logging
import threading
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, TypeVar

from fleet.errors import InputError
from fleet.files import write_bytes
from fleet.geometry import Pose
from fleet.maps.flmap import read_flmap, write_flmap
from fleet.maps.site_map import SiteMap
from fleet.wire.maps import MapOffer
from fleet.wire.message import Part
from fleet.wire.reports import Coordinate
from fleet.wire.topics import Id

FORMAT = 1
MAP_RECORD = "map.json"

logger = logging.getLogger(__name__)


class HeldMap(NamedTuple):
    """A held map is the content of one map version, with the offer that names it."""

    offer: MapOffer
    site_map: SiteMap


class KeptMaps(NamedTuple):
    """These are the maps that a restart should find, and the version that was refused, if any."""

    held: HeldMap
    fallback: HeldMap | None = None  # The version before, while `held` is on trial.
    refused: MapOffer | None = None

    @property
    def offered(self) -> MapOffer:
        """Returns the last version that the server offered and the vehicle fetched."""
        return self.refused or self.held.offer

    @property
    def maps(self) -> list[HeldMap]:
        return [self.held, self.fallback] if self.fallback else [self.held]


class _Record(Part):
    """This is the base of the folder's JSON files, which state their format version."""

    format: int = FORMAT


class _MapRecord(_Record):
    """This is the content of map.json, which names the cached maps."""

    offer: MapOffer
    fallback: MapOffer | None = None
    refused: MapOffer | None = None


class SavedPose(_Record):
    """The saved pose is where the vehicle was last localized. It is a hint for the search after a restart."""

    map: Id
    x: Coordinate
    y: Coordinate
    yaw: float

    @property
    def pose(self) -> Pose:
        return Pose(self.x, self.y, self.yaw)


class SavedCalibration(_Record):
    """The saved calibration holds the learned errors. `basis` identifies the settings that they apply to."""

    basis: str
    errors: dict[str, tuple[float, float]]


_Kept = TypeVar("_Kept", bound=_Record)


class StateFolder:
    """The state folder is one vehicle's `--state`, locked against other agents until `close`.

    A map or pose that cannot be read or written causes a warning, and does not end the run.
    """

    def __init__(self, path: Path) -> None:
        self.outbox_path = path / "outbox.sqlite"
        self._pose_path = path / "pose.json"
        self._calibration_path = path / "calibration.json"
        self._map_path = path / MAP_RECORD
        self._cache = path / "map-cache"
        self._pose_failing = False
        self._whole: set[Path] = set()  # Files of the cache that this run has checked or written.
        self._caching = threading.RLock()
        self._wanted: KeptMaps | None = None  # What the cache should hold.
        try:
            path.mkdir(parents=True, exist_ok=True)
            self._lock = (path / "lock").open("a")
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}; give --state a folder that can be written") from None
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            self._lock.close()
            raise InputError(
                f"{path}: another agent is using it; stop that one, or give another --state"
            ) from None

    def close(self) -> None:
        self._lock.close()

    def read_maps(self) -> KeptMaps | None:
        record = _read(self._map_path, _MapRecord)
        if record is None:
            return None
        held = self._read_cached(record.offer)
        fallback = self._read_cached(record.fallback) if record.fallback else None
        if held:
            self._wanted = KeptMaps(held, fallback, record.refused)
        elif fallback:
            self._wanted = KeptMaps(fallback)
        else:
            self._wanted = None
        return self._wanted

    def repair_cache(self) -> None:
        """Writes again, from memory, whatever of the cache was damaged or could not be written."""
        with self._caching:
            if wanted := self._wanted:
                found = [self._read_cached(each.offer) for each in wanted.maps]
                if None in found or _read(self._map_path, _MapRecord) != _map_record(wanted):
                    self.write_maps(wanted)

    def write_maps(self, kept: KeptMaps) -> None:
        """Caches the maps. The record changes last, so that a power cut leaves the old map or the new one."""
        files = {self._map_file(each.offer): each.site_map for each in kept.maps}
        record = _map_record(kept)
        try:
            with self._caching:
                self._wanted = kept
                self._whole &= files.keys()
                for file in files.keys() - self._whole:
                    write_flmap(file, files[file])
                    self._whole.add(file)
                write_bytes(self._map_path, record.model_dump_json(exclude_none=True).encode())
                for old in set(self._cache.iterdir()) - files.keys():
                    old.unlink()
        except (InputError, OSError) as error:
            logger.warning("cannot cache the map, so a restart will need the server: %s", error)

    def read_pose(self) -> SavedPose | None:
        return _read(self._pose_path, SavedPose)

    def read_calibration(self) -> SavedCalibration | None:
        return _read(self._calibration_path, SavedCalibration)

    def write(self, saved: SavedPose | SavedCalibration) -> None:
        try:
            write_bytes(
                self._pose_path if isinstance(saved, SavedPose) else self._calibration_path,
                saved.model_dump_json().encode(),
            )
            self._pose_failing = False
        except (InputError, OSError) as error:
            if not self._pose_failing:
                logger.warning("cannot save the pose or the calibration: %s", error)
            self._pose_failing = True

    def _read_cached(self, offer: MapOffer) -> HeldMap | None:
        with suppress(InputError):
            site_map = read_flmap(self._map_file(offer))
            if site_map.manifest().hash == offer.manifest:
                self._whole.add(self._map_file(offer))
                return HeldMap(offer, site_map)
        self._whole.discard(self._map_file(offer))
        with suppress(OSError):
            self._map_file(offer).replace(self._cache.with_suffix(".damaged"))
        logger.warning("%s: the cached map is damaged or missing, and will be replaced", self._cache)
        return None

    def _map_file(self, offer: MapOffer) -> Path:
        return self._cache / f"{offer.manifest}.flmap"


def _map_record(kept: KeptMaps) -> _MapRecord:
    fallback = kept.fallback.offer if kept.fallback else None
    return _MapRecord(offer=kept.held.offer, fallback=fallback, refused=kept.refused)


def _read(path: Path, model: type[_Kept]) -> _Kept | None:
    try:
        content = json.loads(path.read_bytes())
        if (found := _Record.model_validate(content).format) > FORMAT:
            raise InputError(f"{path}: format {found} is newer than {FORMAT}; upgrade fleetloc")
        return model.model_validate(content)
    except FileNotFoundError:
        return None
    except (OSError, ValueError):
        logger.warning("%s cannot be read; going on without it", path)
        return None
