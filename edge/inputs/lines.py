"""Reads the lines of a long text file, plain or compressed, in bounded memory."""

import bz2
import codecs
import gzip
import io
import logging
import zlib
from collections.abc import Iterator
from pathlib import Path

from fleet.errors import InputError

MAX_LINE_BYTES = 1 << 20
_BLOCK_BYTES = 1 << 16

log = logging.getLogger(__name__)


def read_lines(path: Path) -> Iterator[bytes]:
    """Yields lines without their newlines.

    A damaged archive is read as far as it is whole, with a warning.
    """
    rest = b""
    with _open(path) as file:
        try:
            while block := file.read1(_BLOCK_BYTES):
                *lines, rest = (rest + block).split(b"\n")
                yield from lines
                if len(rest) > MAX_LINE_BYTES:
                    if rest.strip(b"\0").count(b"\0") or b"\0" not in rest:
                        raise InputError(f"{path}: a line is past {MAX_LINE_BYTES:,} bytes; give a text log")
                    rest = rest.strip(b"\0")  # A power loss leaves unwritten blocks as zeros.
        except (EOFError, OSError, zlib.error):
            log.warning("%s: the file is cut short or damaged; reading it as far as it is whole", path)
            return
    yield rest


def _open(path: Path) -> io.BufferedIOBase:
    with path.open("rb") as file:
        magic = file.read(3)
    if magic.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        raise InputError(f"{path}: this is text in UTF-16; save the log as UTF-8")
    if magic == b"BZh":
        return bz2.open(path)
    return gzip.open(path) if magic.startswith(b"\x1f\x8b") else path.open("rb")
