"""Provides the decorators that compile a hot loop with numba. Such a function is called a kernel."""

import hashlib
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Everything that lets loops vectorize, but not "nnan" or "ninf": NaN marks what was not measured.
_FAST_MATH = {"contract", "reassoc", "arcp", "nsz"}
_ROOT = Path(__file__).resolve().parent.parent
_IMPORT = re.compile(r"^from ((?:fleet|edge|server|fleetloc)[\w.]*) import (\w+)?", re.MULTILINE)


def kernel(function: _Function) -> _Function:
    """Compiles a function on first use, caches it on disk, and releases the GIL while it runs."""
    return _compile(function, counts_references=True)


def leaf(function: _Function) -> _Function:
    """Compiles a kernel that neither makes nor returns an array, which spares it reference counting."""
    return _compile(function, counts_references=False)


def _compile(function: _Function, *, counts_references: bool) -> _Function:
    options = {"error_model": "numpy", "fastmath": _FAST_MATH, "_nrt": counts_references}
    compiled = numba.njit(cache=True, nogil=True, **options)(function)
    # numba checks only the kernel's own file, so after an upgrade it would keep running the old
    # versions of kernels and constants from other files.
    index = getattr(getattr(compiled, "_cache", None), "_cache_file", None)
    if index is not None:
        index._source_stamp = _fingerprint(Path(function.__code__.co_filename))
    return cast(_Function, compiled)


@cache
def _fingerprint(source: Path) -> str:
    """Returns a hash of a module and, if it holds kernels, of the modules that it imports from."""
    text = source.read_text(encoding="utf-8")
    digest = hashlib.sha256(text.encode())
    if "\n@kernel" in text or "\n@leaf" in text:
        for module, name in _IMPORT.findall(text):
            base = _ROOT.joinpath(*module.split("."))
            for imported in (base.with_suffix(".py"), base / f"{name}.py"):
                if imported.is_file():
                    digest.update(_fingerprint(imported).encode())
    return digest.hexdigest()
