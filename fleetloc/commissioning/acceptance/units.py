"""Writes quantities for a reader of the report."""

import math

NOTHING = "\N{EN DASH}"


def length(value_m: float | None, more_digits: int = 0) -> str:
    if value_m is None:
        return NOTHING
    if value_m < 1:
        return f"{_trimmed(value_m * 1e3, (value_m < 0.1) + more_digits)} mm"
    return f"{_trimmed(value_m, 1 + more_digits)} m"


def angle(value_rad: float | None, more_digits: int = 0) -> str:
    return NOTHING if value_rad is None else f"{_trimmed(math.degrees(value_rad), 2 + more_digits)}°"


def percent(share: float | None, more_digits: int = 0) -> str:
    return NOTHING if share is None else f"{_trimmed(100 * share, 2 + more_digits)}%"


def duration(value_s: float | None, more_digits: int = 0) -> str:
    return NOTHING if value_s is None else f"{_trimmed(value_s, 1 + more_digits)} s"


def count(value: float | None, more_digits: int = 0) -> str:
    return NOTHING if value is None else _trimmed(value, more_digits)


def position(x: float, y: float) -> str:
    return f"{x:.2f}, {y:.2f}"


def _trimmed(value: float, digits: int) -> str:
    text = f"{value:,.{digits}f}"
    return text.rstrip("0").rstrip(".") if digits else text
