"""Rounds an error bound for a file or a message. A bound that was rounded down would promise too much."""

import math

DIGITS = 4  # Significant ones. A 32-bit float gives back up to six unchanged.


def rounded_up(bound_m: float) -> float:
    """Returns the smallest number of `DIGITS` significant digits that is not below the bound."""
    nearest = float(f"{bound_m:.{DIGITS}g}")
    if not nearest < bound_m:
        return nearest
    last_digit = 10.0 ** (math.floor(math.log10(bound_m)) - DIGITS + 1)
    return float(f"{nearest + last_digit:.{DIGITS}g}")
