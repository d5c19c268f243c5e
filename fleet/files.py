"""Reading what users wrote, and writing without ever leaving half a file."""

import codecs
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from fleet.errors import InputError

# UTF-32 first: its little-endian mark begins with that of UTF-16.
_MARKED_ENCODINGS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, what: str, limit_bytes: int) -> bytes:
    """The content of a file that should hold `what`, such as "a map"."""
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
    """Like `read_bytes`, decoded by the byte-order mark, else as UTF-8, else as Windows-1252."""
    data = read_bytes(path, what, limit_bytes)
    encoding = next((name for mark, name in _MARKED_ENCODINGS if data.startswith(mark)), "utf-8-sig")
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{path}: this is not a text file; give {what}, saved as UTF-8")
    return text


@contextmanager
def replacing(path: Path, *, secret: bool = False) -> Iterator[Path]:
    """A scratch file beside `path` that takes its place only if the block succeeds."""
    if path.exists() and not path.is_file() and not path.is_dir():  # /dev/stdout, /dev/null or a pipe
        yield path
        return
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
