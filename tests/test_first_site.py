"""The first-site guide, as written, from the wheel's files in an empty folder."""

import os
import re
import shlex
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import httpx
import numpy as np

from server.embedded.ports import free_port
from tests.support.site import eventually

ROOT = Path(__file__).parents[1]


def install(folder):
    """Unpacks the wheel ahead of the checkout, with the kernels that other tests have compiled."""
    build = [sys.executable, "-m", "build", "--no-isolation", "--wheel", "--outdir", folder]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    with zipfile.ZipFile(next(folder.glob("*.whl"))) as wheel:
        wheel.extractall(folder)
    for compiled in (each for package in ("edge", "fleetloc") for each in (ROOT / package).rglob("*.nb[ic]")):
        target = folder / compiled.relative_to(ROOT)
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(compiled, target)
    return os.environ | {
        "PYTHONPATH": str(folder),
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.defpath}",  # So the engines are the wheels'.
    }


def is_ready(port):
    try:
        return httpx.get(f"http://127.0.0.1:{port}/readyz", trust_env=False).is_success
    except httpx.TransportError:
        return False


def test_the_guide_leads_from_a_recording_to_a_localized_vehicle(tmp_path):
    folder = tmp_path / "empty"
    folder.mkdir()
    environment = install(tmp_path / "installed")
    guide = (ROOT / "docs" / "first-site.md").read_text()
    blocks = re.findall(r"```sh\n(.*?)```", guide, re.S)
    [serving] = [number for number, block in enumerate(blocks) if block.startswith("fleetloc serve")]

    def shell(script):
        done = subprocess.run(
            ["bash", "-ec", script], cwd=folder, env=environment, capture_output=True, text=True, timeout=500
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    assert str(tmp_path) in shell("python -c 'import fleetloc; print(fleetloc.__file__)'")
    shell("".join(blocks[:serving]))
    ports = {usual: free_port("127.0.0.1") for usual in ("8080", "1883")}  # Only now, so they are still free.
    blocks = [re.sub("8080|1883", lambda usual: str(ports[usual[0]]), block) for block in blocks]
    with subprocess.Popen(shlex.split(blocks[serving]), cwd=folder, env=environment) as server:
        try:
            eventually(lambda: is_ready(ports["8080"]))
            status = shell("".join(blocks[serving + 1 :]))
        finally:
            server.terminate()
    assert re.search(r"agv-1 .*localized", status)
    assert (folder / "hall.flmap.png").stat().st_size > 1000
    mapped, replayed = (np.loadtxt(folder / name) for name in ("drive.tum", "track.tum"))
    assert np.hypot(*(mapped[-1] - replayed[replayed[:, 0] == mapped[-1, 0]][-1])[1:3]) < 0.02
