"""Mutated samples for each of our parsers. For a longer run: python -m tests.formats.fuzzing SECONDS SEED"""

import hashlib
import io
import logging
import random
import re
import sys
import tempfile
import time
import traceback
import warnings
import zipfile
import zlib
from functools import partial
from pathlib import Path

from edge.inputs.recording import open_recording
from fleet.errors import InputError
from fleet.maps.delta import MapDelta
from fleet.maps.flmap import decode_map
from fleet.maps.ros_map import read_ros_map
from fleet.maps.survey import read_survey
from fleet.maps.tile import Tile
from fleet.vehicle import read_vehicle_file
from fleet.wire import commands, delivery, maps, reports, status
from fleet.wire.link import read_link
from fleet.wire.message import WireError
from fleetloc.evaluation.tum import read_tum

SAMPLES = Path(__file__).parent / "samples"
V1, INPUTS = SAMPLES / "v1", SAMPLES / "inputs"
SLOW_S = 1.0  # Of CPU time, for a sample of some kilobytes.
MESSAGES = {
    each.__name__: each
    for each in (
        *(commands.Command, commands.Confirmation, delivery.Envelope, delivery.Receipt, status.Status),
        *(maps.MapQuery, maps.MapOffer, maps.Fetch, maps.Chunk, *reports.REPORTS.values()),
    )
}
_WORD = re.compile(rb"[\w.+-]+")
_ODD_WORDS = [
    *b"0 -1 1 2 99 1e-320 1e308 -1e308 1e999 1e18 1e9 nan inf -inf .nan .inf null true [] {} [[1]]".split(),
    *b'2147483648 -9223372036854775809 0x1f 1_0 1:2:3 2024-13-45 0001-01-01T00:00+23:59 "\\ud800" "'.split(),
    *(b"", b"\0", b"\xff\xfe", "²".encode(), b"9" * 400, b"9" * 5000, b"[" * 1200, b"a" * 300, b"\r"),
    *(b"!!binary x", b"*a", b"=", b"!!int x", b"!!set {a}", b"&a [*a]", b"{1: 2}"),
]


def mutate(data, rng):
    for _ in range(rng.choice((1, 1, 2, 4))):
        at, words, choice = rng.randrange(len(data) + 1), list(_WORD.finditer(data[:4000])), rng.random()
        if choice < 0.6 and words:
            word = rng.choice(words)
            data = data[: word.start()] + rng.choice(_ODD_WORDS) + data[word.end() :]
        elif choice < 0.85:
            patch = rng.choice((rng.randbytes(1), rng.randbytes(4), b"\xff\xff\xff\x7f", b"\0\0\0\x80"))
            data = data[:at] + patch + data[at + len(patch) :]
        elif choice < 0.95:
            data = data[:at] + data[max(at + rng.randint(-80, 80), 0) :]
        else:
            data = data[:at]
    return data


def _file(read, name, data, folder):
    (folder / name).write_bytes(data)
    return read(folder / name)


def _recording(path):
    measurements = list(open_recording(path if path.suffix == ".log" else path.parent))
    assert all(abs(each.time) < 1e12 for each in measurements), "a time that no filter can use"
    return measurements


def _nmea(data, folder):
    """With checksums made right again, or no mutation would get past them."""

    def signed(match):
        checksum = 0
        for byte in match[1]:
            checksum ^= byte
        return b"$%s*%02X" % (match[1], checksum)

    return _file(_recording, "gnss.nmea", re.sub(rb"\$([^*\n$]*)\*\w\w", signed, data), folder)


def _ros(name, data, folder):
    for each in ("map.yaml", "map.pgm"):
        (folder / each).write_bytes(data if each == name else (INPUTS / each).read_bytes())
    return read_ros_map(folder / "map.yaml")


def with_manifest(manifest):
    buffer = io.BytesIO()
    with zipfile.ZipFile(V1 / "hall.flmap") as old, zipfile.ZipFile(buffer, "w") as new:
        for name in old.namelist():
            new.writestr(name, manifest if name == "manifest.json" else old.read(name))
    return buffer.getvalue()


def targets():
    """For each name: a sample, a function of a mutation and an empty folder, and its documented error."""
    with zipfile.ZipFile(V1 / "hall.flmap") as archive:
        manifest, tile = archive.read("manifest.json"), zlib.decompress(archive.read(archive.namelist()[1]))
    delta = zlib.decompress(reports.DeltaReport.decode((V1 / "wire/DeltaReport").read_bytes()).data)
    readers = {INPUTS / "run.log": _recording, INPUTS / "run.tum": read_tum, V1 / "agv-1.link": read_link}
    readers |= {INPUTS / "survey.csv": read_survey, V1 / "vehicle.yaml": read_vehicle_file}
    readers |= dict.fromkeys(sorted(INPUTS.glob("folder/*.csv")), _recording)
    files = {path: partial(_file, read, path.name) for path, read in readers.items()}
    files |= {INPUTS / name: partial(_ros, name) for name in ("map.yaml", "map.pgm")}
    files |= {INPUTS / "gnss.nmea": _nmea, V1 / "hall.flmap": lambda data, _: decode_map(data)}
    found = {path.name: (path.read_bytes(), parse, InputError) for path, parse in files.items()}
    for name, kind in MESSAGES.items():
        found[name] = ((V1 / "wire" / name).read_bytes(), lambda data, _, k=kind: k.decode(data), WireError)
    return found | {
        "manifest": (manifest, lambda data, _: decode_map(with_manifest(data)), InputError),
        "sent manifest": (manifest, lambda data, _: maps.unpack_manifest(zlib.compress(data)), ValueError),
        "tile": (tile, lambda data, _: Tile.from_bytes(zlib.compress(data)), ValueError),
        "delta": (delta, lambda data, _: MapDelta.from_bytes(zlib.compress(data)), ValueError),
    }


def _hunt(seconds, seed, names):
    """Keeps one input for each distinct fault, and each that was slow."""
    logging.disable()
    warnings.simplefilter("error", RuntimeWarning)
    kept, seen, total = Path(tempfile.mkdtemp(prefix="findings-")), set(), 0
    for name, (sample, parse, documented) in targets().items():
        rng, end = random.Random(seed), time.process_time() + seconds / (5 if name in MESSAGES else 1)
        with tempfile.TemporaryDirectory() as folder:
            while (started := time.process_time()) < end and name in (names or [name]):
                data, fault, text, total = mutate(sample, rng), None, "", total + 1
                try:
                    parse(data, Path(folder))
                except documented:
                    pass
                except Exception as error:  # noqa: BLE001 - Any other is what we are looking for.
                    place = traceback.extract_tb(error.__traceback__)[-1]
                    fault, text = f"{type(error).__name__} at {place.filename}:{place.lineno}", str(error)
                fault = "slow" if time.process_time() - started > SLOW_S else fault
                if fault and (name, fault) not in seen:
                    seen.add((name, fault))
                    file = kept / f"{name}.{hashlib.sha256(data).hexdigest()[:6]}"
                    file.write_bytes(data)
                    print(f"{file}: {fault} {text[:80]!r}", flush=True)
    print(f"{total:,} inputs, {len(seen)} findings")


if __name__ == "__main__":
    _hunt(float(sys.argv[1]), int(sys.argv[2]), sys.argv[3:])
