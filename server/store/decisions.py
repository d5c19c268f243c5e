"""The decisions that a person can make about a map's versions. Each returns the version active afterwards."""

from sqlalchemy import Connection

from fleet.maps.difference import changed_tiles
from server.store import deltas, maps, versions
from server.store.errors import ConflictError
from server.store.queries import run
from server.store.versions import Signature, VersionRef


def approve(connection: Connection, name: str, number: int, by: Signature) -> int:
    """Activates a pending version, or one that a newer merge replaced while the person was looking at it."""
    active, chosen = _hold(connection, name, number)
    if chosen != active:
        _require_candidate(chosen, active, "to use it anyway, activate it")
        versions.switch_to(connection, chosen, replaced=active.version)
        if chosen.state != "pending":
            deltas.reconsider(connection, name)
        _record(connection, chosen, "approved", by)
    return chosen.version


def reject(connection: Connection, name: str, number: int, by: Signature) -> int:
    """Turns a pending version down, and voids the deltas that it came from."""
    active, chosen = _hold(connection, name, number)
    if chosen.state != "rejected":
        _require_candidate(chosen, active, "to undo an active version, roll it back")
        versions.withdraw_pending(connection, name)  # A newer pending version rests on the same deltas.
        _void_deltas(connection, chosen, active)
        _mark_rejected(connection, chosen)
        _record(connection, chosen, "rejected", by)
    return active.version


def activate(connection: Connection, name: str, number: int, by: Signature) -> int:
    """Makes any version the active one."""
    active, chosen = _hold(connection, name, number)
    if chosen != active:
        versions.switch_to(connection, chosen, replaced=active.version)
        _void_deltas(connection, chosen, active)
        _record(connection, chosen, "activated", by)
    return chosen.version


def roll_back(connection: Connection, name: str, by: Signature) -> int:
    """Rejects the active version, and goes back to the one that it replaced."""
    active, _ = _hold(connection, name, None)
    if active.replaced is None:
        raise ConflictError(f"no version of {name} was active before version {active.version}; activate one")
    earlier = versions.find(connection, name, active.replaced)
    versions.switch_to(connection, earlier, replaced=earlier.replaced)
    _void_deltas(connection, earlier, active)
    _mark_rejected(connection, active)
    _record(connection, active, "rolled back", by)
    return earlier.version


def _hold(connection: Connection, name: str, number: int | None) -> tuple[VersionRef, VersionRef]:
    """Locks the map, and returns its active version and the version with this number."""
    versions.begin_edit(connection, name)
    return versions.find(connection, name), versions.find(connection, name, number)


def _require_candidate(chosen: VersionRef, active: VersionRef, way_out: str) -> None:
    """Raises ConflictError unless `chosen` was merged from the active version and is still undecided."""
    was_active = chosen.replaced is not None or chosen.origin == chosen.version
    if was_active or chosen.state == "rejected" or chosen.parent != active.version:
        raise ConflictError(f"version {chosen.version} is {chosen.state}, not pending; {way_out}")


def _void_deltas(connection: Connection, one: VersionRef, other: VersionRef) -> None:
    """Voids the deltas where two versions differ. Otherwise the next merge would undo the decision."""
    manifests = [maps.manifest_of(connection, each.map, each.version) for each in (one, other)]
    deltas.void(connection, one.map, changed_tiles(*manifests))
    deltas.reconsider(connection, one.map)


def _mark_rejected(connection: Connection, version: VersionRef) -> None:
    query = "UPDATE map_versions SET state = 'rejected' WHERE map = :map AND version = :version"
    run(connection, query, **version._asdict())


def _record(connection: Connection, version: VersionRef, action: str, by: Signature) -> None:
    query = (
        "INSERT INTO map_decisions (map, version, action, author, reason) "
        "VALUES (:map, :version, :action, :author, :reason)"
    )
    run(connection, query, **version._asdict(), **by._asdict(), action=action)
