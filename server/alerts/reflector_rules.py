"""The rules on reflectors. They tell a faulty reflector from a vehicle that cannot see reflectors.

A pass is one spell in which a vehicle had a surveyed reflector in view.
"""

import math
from collections.abc import Mapping

from fleet.wire.reports import Health, ReflectorPass
from server.records import ReflectorKey, ReflectorMemory
from server.settings import AlertSettings

PASSES = 3  # So many passes in a row must agree before a reflector is missing or moved.
# A pass missed a reflector if at most this share of its scans saw it. A safety vest may glint in its place
# for a moment.
MISSED_SHARE = 0.1
# A vehicle is at fault if it misses this many reflectors, for this long, that other vehicles see.
MIN_UNSEEN, MIN_UNSEEN_S = 3, 5.0
ALONE_UNSEEN, ALONE_S = 5, 20.0  # If no other vehicle comes by, it must miss this many for this long.


def add_pass(record: ReflectorMemory, vehicle: str, t: float, new: ReflectorPass, moved_m: float) -> None:
    """Updates what is remembered of a reflector, including its status, with one vehicle's pass."""
    record.expected, record.seen = record.expected + new.expected, record.seen + new.seen
    if new.seen <= MISSED_SHARE * new.expected:
        record.misses += new.witnessed
        record.missed_by = [*(each for each in record.missed_by if each != vehicle), vehicle][-PASSES:]
        if max(record.misses, len(record.missed_by)) >= PASSES:
            record.status = "missing"
        return
    record.misses, record.missed_by, record.seen_by, record.seen_at = 0, [], vehicle, t
    if record.status != "moved":
        record.status = "ok"
    if new.witnessed:  # Without other reflectors in their places, the offset may be an error of the pose.
        record.offsets = [*record.offsets, (new.dx, new.dy)][-PASSES:]
        offset_m, lengths_m = math.hypot(*record.offset), [math.hypot(*each) for each in record.offsets]
        agreed = all(math.dist(each, record.offset) < offset_m / 2 for each in record.offsets)
        if len(lengths_m) == PASSES and agreed and min(lengths_m) > moved_m:
            record.status = "moved"
        elif max(lengths_m[-2:]) < moved_m:
            record.status = "ok"


def missing(name: str, record: ReflectorMemory) -> str | None:
    if record.status != "missing":
        return None
    passes = max(record.misses, len(record.missed_by))
    return f"reflector {name} was not seen in {passes} passes in a row, by {', '.join(record.missed_by)}"


def moved(name: str, record: ReflectorMemory, settings: AlertSettings) -> str | None:
    if record.status != "moved":
        return None
    dx, dy = record.offset
    return (
        f"reflector {name} is seen {math.hypot(dx, dy):.2f} m from its surveyed place "
        f"(x {dx:+.2f} m, y {dy:+.2f} m); the limit is {settings.reflector_moved_m:g} m"
    )


def outage(
    vehicle: str, health: Health, records: Mapping[ReflectorKey, ReflectorMemory], *, is_open: bool
) -> str | None:
    """Finds a vehicle that sees no reflectors although nothing suggests that they are at fault."""
    if not (health.unseen and health.map):
        return None
    unseen_s, names = health.unseen
    known = {name: records[health.map, name] for name in names if (health.map, name) in records}
    sound = {name: each for name, each in known.items() if not set(each.missed_by) - {vehicle}}
    by_others = [
        name for name, each in known.items() if each.seen_by != vehicle and each.seen_at > health.t - unseen_s
    ]
    fault = f"the vehicle has seen no reflector for {unseen_s:.0f} s"
    if len(by_others) >= MIN_UNSEEN and unseen_s >= MIN_UNSEEN_S:
        return f"{fault}, while other vehicles see {', '.join(by_others)}"
    if is_open or (len(sound) >= ALONE_UNSEEN and unseen_s >= ALONE_S):
        return f"{fault}, though {', '.join(names)} were in view"
    return None
