"""Decides which version of its map a vehicle runs: the one on offer, unless scans fit that one worse."""

import logging
from collections.abc import Callable
from typing import NamedTuple

from edge.agent.state_folder import HeldMap, KeptMaps
from edge.estimate import Estimate
from edge.integrity.map_trial import MapTrial
from edge.maps.prepared import PreparedMap
from edge.measurements import Scan
from fleet.wire.maps import MapOffer

logger = logging.getLogger(__name__)


class ReadyMap(NamedTuple):
    """A ready map is a version whose lookup structures are built, so that the localizer can
    switch at once.
    """

    offer: MapOffer
    prepared: PreparedMap

    @classmethod
    def of(cls, held: HeldMap) -> "ReadyMap":
        return cls(held.offer, PreparedMap(held.site_map))

    @property
    def held(self) -> HeldMap:
        return HeldMap(self.offer, self.prepared.site_map)


def is_on_trial(offer: MapOffer, offered_before: MapOffer) -> bool:
    """Tells whether an offer must be checked against scans. Only a newer version is: a rollback is obeyed."""
    return offer.name == offered_before.name and offer.version > offered_before.version


class MapChoice:
    """The choice holds the version in use, and the trial of a new one. It belongs to the pose thread.

    `keep` is called with the maps that a restart should find, and must not wait.
    """

    def __init__(self, vehicle: str, kept: KeptMaps | None, keep: Callable[[KeptMaps], None]) -> None:
        self.in_use = ReadyMap.of(kept.held) if kept else None
        self.refused = kept.refused if kept else None
        self._vehicle, self._keep = vehicle, keep
        self._offered = kept.offered if kept else None
        self._trial: MapTrial | None = None
        self._old = self._new = self.in_use
        if kept and kept.fallback and self.in_use:
            self._begin_trial(ReadyMap.of(kept.fallback), self.in_use)

    def offer(self, ready: ReadyMap, *, has_pose: bool) -> None:
        """Takes a newly fetched version.

        If the vehicle has a pose to lose, a few scans check the version first.
        """
        before, self._offered = self._offered, ready.offer
        self.refused = self._trial = None
        self._old = self._new = ready
        if self.in_use and before and is_on_trial(ready.offer, before):
            self._begin_trial(self.in_use, ready)
        if not (self._trial and has_pose):
            self.in_use = ready
        self._note()

    def observe(self, estimate: Estimate, scan: Scan | None) -> None:
        trial, old, new = self._trial, self._old, self._new
        if not (trial and old and new):
            return
        trial.observe(estimate, scan)
        if objection := trial.objection:
            logger.warning(
                "%s: refusing version %d of map %s and running version %d: %s",
                *(self._vehicle, new.offer.version, new.offer.name, old.offer.version, objection),
            )
            self.refused = new.offer
            self._end_trial(old)
        elif trial.is_over:
            self._end_trial(new)
        elif trial.has_looked:
            self.in_use = new

    def _begin_trial(self, old: ReadyMap, new: ReadyMap) -> None:
        self._old, self._new, self._trial = old, new, MapTrial(old.prepared, new.prepared)

    def _end_trial(self, winner: ReadyMap) -> None:
        self.in_use = self._old = self._new = winner
        self._trial = None
        self._note()

    def _note(self) -> None:
        if self._new and self._old:
            self._keep(KeptMaps(self._new.held, self._old.held if self._trial else None, self.refused))
