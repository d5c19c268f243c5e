"""A source tree of fleetloc, run as a user runs it: through the command line and the HTTP API only."""

import io
import os
import re
import subprocess
import sys
import tarfile
import tempfile
import threading
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import httpx
import pytest

ROOT = Path(__file__).parents[2]
RELEASE = "55b2c63"
PACKAGES = ["edge", "fleet", "fleetloc", "migrations", "server"]
PATIENCE_S = 300  # Only ends a test that has already failed; a first run compiles the kernels.


@dataclass(frozen=True)
class Program:
    """The `fleetloc` command of one source tree, on this environment's libraries."""

    source: Path
    python: str = sys.executable

    def start(self, *arguments, env=None, **options):
        """Starts Python with `arguments`, so that it imports this tree and no other."""
        env = os.environ | {"PYTHONPATH": str(self.source)} | (env or {})
        command = [self.python, *map(str, arguments)]
        return subprocess.Popen(command, cwd=self.source, env=env, text=True, **options)

    def output_of(self, *arguments, env=None):
        with self.start(*arguments, env=env, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
            try:
                output, errors = process.communicate(timeout=PATIENCE_S)
            finally:
                process.kill()
        assert process.returncode == 0, errors
        return output

    def run(self, *arguments, env=None):
        """What a `fleetloc` command prints. It must succeed."""
        return self.output_of("-m", "fleetloc", *arguments, env=env)

    @contextmanager
    def running(self, *arguments, env=None, **options):
        """A `fleetloc` command that runs until the block ends."""
        with self.start("-m", "fleetloc", *arguments, env=env, stdout=subprocess.PIPE, **options) as process:
            try:
                yield process
            finally:
                process.terminate()
                try:
                    process.wait(PATIENCE_S)
                finally:
                    process.kill()

    @contextmanager
    def serving(self, data_dir, mqtt_port=0):
        """A whole site, with the embedded database and broker, on free loopback ports."""
        with self.running("serve", "--data", data_dir, "--port", 0, "--mqtt-port", mqtt_port) as process:
            address = await_line(process, process.stdout, r"http://\S+")
            token = (data_dir / "admin.token").read_text().strip()
            headers = {"Authorization": f"Bearer {token}"}
            with httpx.Client(base_url=address[0], headers=headers, timeout=60, trust_env=False) as http:
                yield Site(self, http, {"FLEETLOC_SERVER": address[0], "FLEETLOC_TOKEN": token})


@dataclass(frozen=True)
class Site:
    """A running server, with the admin's view of it."""

    program: Program
    http: httpx.Client
    env: dict

    def run(self, *arguments):
        return self.program.run(*arguments, env=self.env)

    def get(self, route):
        return self.http.get(f"/api/v1{route}").raise_for_status().json()

    def items(self, route):
        page = self.get(route)
        assert page["next"] is None
        return page["items"]

    def count(self, metric):
        """The sum of a metric over its labels."""
        values = re.findall(rf"^{metric}(?:{{.*}})? (\S+)$", self.http.get("/metrics").text, re.MULTILINE)
        assert values, f"there is no metric {metric}"
        return sum(map(float, values))


def await_line(process, stream, pattern):
    """Reads a process's output up to the first match of `pattern`."""
    watchdog, lines = threading.Timer(PATIENCE_S, process.kill), []
    watchdog.start()
    try:
        for line in stream:
            if match := re.search(pattern, line):
                return match
            lines.append(line)
    finally:
        watchdog.cancel()
    pytest.fail(f"the process ended without printing {pattern!r}: {''.join(lines)}")


def released_source():
    """The release's packages, from git. They are kept between runs, and with them numba's cache."""
    cache = Path(tempfile.gettempdir()) / f"fleetloc-releases-{os.getuid()}"
    cache.mkdir(mode=0o700, exist_ok=True)
    assert cache.stat().st_uid == os.getuid(), f"{cache} belongs to another user; remove it"
    source = cache / RELEASE
    if not source.is_dir():
        with tempfile.TemporaryDirectory(dir=cache) as scratch:
            unpacked = Path(scratch) / RELEASE
            with tarfile.open(fileobj=io.BytesIO(_archive())) as archive:
                archive.extractall(unpacked, filter="data")
            try:
                unpacked.rename(source)
            except OSError:
                if not source.is_dir():  # Otherwise another test process was quicker.
                    raise
    return source


def _archive():
    try:
        return subprocess.run(
            ["git", "archive", RELEASE, *PACKAGES], cwd=ROOT, capture_output=True, check=True
        ).stdout
    except (FileNotFoundError, subprocess.CalledProcessError):
        pytest.skip(f"needs git and a clone that holds commit {RELEASE}; try `git fetch --unshallow`")
