"""A user's own modules may have the names of our internal packages."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def write_modules(folder, *files):
    for file in files:
        (folder / file).parent.mkdir(exist_ok=True)
        (folder / file).write_text("OWNER = 'user'\n")


def python(folder, *arguments):
    env = os.environ | {"PYTHONPATH": str(ROOT)}
    command = [sys.executable, *arguments]
    return subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True, timeout=120)


@pytest.mark.parametrize("first", ["pass", "import fleet, edge"])
@pytest.mark.parametrize(("file", "shown"), [("fleet.py", "fleet.py"), ("edge/__init__.py", "edge")])
def test_one_line_names_the_module_that_is_in_the_way(tmp_path, file, shown, first):
    write_modules(tmp_path, file)
    script = (
        f"from contextlib import suppress\nwith suppress(ImportError): {first}\nfrom fleetloc import Pose"
    )
    (tmp_path / "drive.py").write_text(script)
    last = python(tmp_path, "drive.py").stderr.splitlines()[-1]
    assert last.startswith(f"ImportError: {tmp_path / shown} hides the package")
    assert last.endswith("rename it")


def test_a_program_keeps_its_own_server_and_migrations_and_a_data_folder_named_fleet(tmp_path):
    write_modules(tmp_path, "server.py", "migrations/__init__.py", "fleet/notes.txt")
    script = "from fleetloc import Pose; import server, migrations; print(server.OWNER, migrations.OWNER)"
    (tmp_path / "drive.py").write_text(script)
    result = python(tmp_path, "drive.py")
    assert result.stdout == "user user\n", result.stderr


def test_the_command_finds_its_own_packages_among_the_users(tmp_path):
    write_modules(tmp_path, "fleet.py", "edge.py", "server.py", "migrations/__init__.py")
    script = (
        "import fleetloc.cli.main, edge, fleet, migrations, server\n"
        "for each in edge, fleet, migrations, server: print(each.__file__)"
    )
    found = python(tmp_path, "-c", script).stdout.splitlines()
    assert [Path(each).parents[1] for each in found] == [ROOT] * 4
    assert "serve" in python(tmp_path, "-m", "fleetloc", "--help").stdout
