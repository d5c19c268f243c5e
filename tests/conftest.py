"""Fixtures that any test may use, and the rule that CI skips nothing."""

import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")
# A run in the background inherits an ignored Ctrl-C, and would pass that on to the programs under test.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def data():
    """The folder of public recordings."""
    folder = os.environ.get("FLEETLOC_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("needs the public recordings: set FLEETLOC_DATA to their folder")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def system_program():
    """Finds a program of a Debian package, or skips the test."""

    def find(name):
        path = shutil.which(name) or shutil.which(name, path="/usr/sbin")
        if not path:
            pytest.skip(f"needs the system package that provides {name}")
        return path

    return find


@pytest.fixture(scope="session")
def cli():
    """Runs `fleetloc` with arguments, as a user would."""

    def run(*arguments, env=None, timeout=300):
        command = [sys.executable, "-m", "fleetloc", *map(str, arguments)]
        return subprocess.run(
            command, capture_output=True, text=True, timeout=timeout, env=os.environ | (env or {})
        )

    return run


def _fail_if_skipped_in_ci(report):
    if report.skipped and os.environ.get("CI"):
        report.outcome = "failed"
        report.longrepr = f"CI skips nothing: {report.longrepr}"
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return _fail_if_skipped_in_ci((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _fail_if_skipped_in_ci((yield))
