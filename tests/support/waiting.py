"""Waiting for another thread or process."""

import time


def eventually(check, timeout_s=60):
    """The first true result of `check`. The timeout only ends a test that has already failed."""
    deadline = time.monotonic() + timeout_s
    while not (result := check()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.05)
    return result
