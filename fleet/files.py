"""Reads the files that users wrote, in any common encoding, and writes files without leaving half of one."""

import codecs
import errno
import io
import logging
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import cache
from pathlib import Path

from fleet.errors import InputError

# UTF-32 first: its little-endian mark begins with that of UTF-16.
_MARKED_ENCODINGS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What people give in place of a text file, and how to get one from it.
_NOT_TEXT = {
    **dict.fromkeys((".xlsx", ".xls", ".ods"), ("a workbook", ", saved as CSV")),
    **dict.fromkeys((".pgm", ".png", ".bmp", ".jpg"), ("an image", "")),
}
_MAX_LINE_CHARS = 1 << 20  # Bounds the memory that a file without line ends takes.
# "surrogateescape" turns each byte that is not UTF-8 into one of these.
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
_AS_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(0x80, 0x100)}

log = logging.getLogger(__name__)


def read_bytes(path: Path, what: str, limit_bytes: int) -> bytes:
    """Returns the content of a file. `what` says in errors what it should hold, such as "a map"."""
    try:
        with path.open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            data = b"" if size > limit_bytes else file.read(size or limit_bytes)  # A pipe has no size.
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; give the path of {what}") from None
    if size > limit_bytes:
        raise InputError(f"{path}: {size:,} bytes is past the limit of {limit_bytes:,} for {what}")
    if not data:
        raise InputError(f"{path}: the file is empty; give {what}")
    return data


def read_text(path: Path, what: str, limit_bytes: int) -> str:
    """Reads a text file, decoded by its byte-order mark, else as UTF-8, else as Windows-1252."""
    data = read_bytes(path, what, limit_bytes)
    text = data.decode(*_codec(data))
    if "\0" in text:
        kind, remedy = _NOT_TEXT.get(path.suffix.lower(), ("not a text file", ", saved as UTF-8"))
        raise InputError(f"{path}: this is {kind}; give {what}{remedy}")
    return _without_stray_bytes(path, text, warn=True)


def stream_text(path: Path, what: str, *, warn: bool = True) -> Iterator[str]:
    """Yields a file's lines, decoded as by `read_text`, without the zero bytes that a power loss leaves.

    Turn `warn` off for a log that holds bytes other than UTF-8 by design.
    """
    try:
        with path.open("rb") as file, io.TextIOWrapper(file, *_codec(file.peek(4)), newline="") as text:
            while line := text.readline(_MAX_LINE_CHARS):
                yield _without_stray_bytes(path, line.replace("\0", ""), warn=warn and "\0" not in line)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; give {what}") from None


def _codec(head: bytes) -> tuple[str, str]:
    """Returns the encoding of a file that starts with `head`, and the handler for decoding errors."""
    marked = ((name, "replace") for mark, name in _MARKED_ENCODINGS if head.startswith(mark))
    return next(marked, ("utf-8-sig", "surrogateescape"))


def _without_stray_bytes(path: Path, text: str, *, warn: bool) -> str:
    """Reads each byte that is not UTF-8 as Windows-1252, and leaves the UTF-8 around it intact."""
    if text.isascii() or not _STRAY_BYTE.search(text):
        return text
    if warn:
        _warn_once_of_the_encoding(path)
    return text.translate(_AS_WINDOWS_1252)


@cache
def _warn_once_of_the_encoding(path: Path) -> None:
    log.warning("%s: not UTF-8, so read as Windows-1252; if names come out wrong, save it as UTF-8", path)


@contextmanager
def replacing(path: Path, *, secret: bool = False) -> Iterator[Path]:
    """Yields a scratch file beside `path`, which replaces `path` only if the block succeeds."""
    is_device = path.exists() and not path.is_file() and not path.is_dir()  # /dev/stdout or a pipe
    try:
        with nullcontext(path) if is_device else _scratch_for(path, secret) as scratch:
            yield scratch
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO):  # These name no file.
            error.filename = error.filename or str(path)
        raise


@contextmanager
def _scratch_for(path: Path, secret: bool) -> Iterator[Path]:
    target = path.resolve()  # Write through a symbolic link, and leave the link.
    scratch = target.with_name(f".{target.stem}.{os.getpid()}.part{target.suffix}")
    try:
        if target.is_dir():
            raise InputError(f"{path}: this is a folder; give the name of a file to write")
        target.parent.mkdir(parents=True, exist_ok=True)
        scratch.touch(mode=0o600 if secret else 0o666)
    except OSError as error:
        raise InputError(f"{path}: cannot write here ({error.strerror}); choose another place") from None
    try:
        yield scratch
        with scratch.open("rb") as file:
            os.fsync(file.fileno())
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)


def write_bytes(path: Path, data: bytes, *, secret: bool = False) -> None:
    with replacing(path, secret=secret) as scratch:
        scratch.write_bytes(data)
