import importlib.metadata
import json
import os
import pkgutil
import pty
import shlex
import subprocess
import sys
from contextlib import suppress

import pytest
import typer

from fleet.errors import InputError
from fleetloc.cli import commands
from fleetloc.cli.app import app
from fleetloc.cli.commands.replay import replay
from fleetloc.cli.compiling import NOTICE

COMPILES = """
from fleet.kernel import kernel
from fleetloc.cli.compiling import announce_compiling
announce_compiling({patience_s})
@kernel
def twice(x):
    return 2 * x
print(twice(1), twice(1.5))
"""
PLAYS = """
import pathlib, sys
from edge.inputs.recording import open_recording
from fleetloc.cli.main import show_warnings
from fleetloc.cli.progress import playing
show_warnings()
with playing(open_recording(pathlib.Path(sys.argv[1]))) as measurements:
    print(len(list(measurements)))
"""


def every_command(group, words):
    for name, command in group.commands.items():
        if hasattr(command, "commands"):
            yield from every_command(command, [*words, name])
        else:
            yield [*words, name], command


def on_a_terminal(*arguments):
    """What a program writes to a terminal on its stderr, and to a pipe on its stdout."""
    ours, theirs = pty.openpty()
    env = os.environ | {"TERM": "xterm", "COLUMNS": "120"}
    with subprocess.Popen(
        [sys.executable, *arguments], stdout=subprocess.PIPE, stderr=theirs, env=env
    ) as run:
        os.close(theirs)
        shown = b""
        with (
            suppress(OSError),
            os.fdopen(ours, "rb", buffering=0) as terminal,
        ):  # Linux ends it with an error.
            while chunk := terminal.read(4096):
                shown += chunk
        return shown.decode(), run.stdout.read().decode()


@pytest.fixture
def drive(tmp_path):
    (tmp_path / "odometry.csv").write_text("t,vx,wz\n" + "".join(f"{n / 10},1,0\n" for n in range(120)))
    return tmp_path


def test_every_command_has_an_example_that_it_accepts():
    for module in pkgutil.iter_modules(commands.__path__):
        importlib.import_module(f"{commands.__name__}.{module.name}")
    for words, command in every_command(typer.main.get_command(app), ["fleetloc"]):
        example = shlex.split(command.help.partition("Example: ")[2].partition("\n")[0])
        assert example[: len(words)] == words
        command.make_context(words[-1], example[len(words) :])


def test_the_version_is_printed_without_a_command(cli):
    assert cli("--version").stdout == f"fleetloc {importlib.metadata.version('fleetloc')}\n"


def test_the_shell_completes_commands(cli):
    asked = {"_FLEETLOC_COMPLETE": "complete_bash", "COMP_WORDS": "fleetloc map ex", "COMP_CWORD": "2"}
    assert sorted(cli(env=asked).stdout.split()) == ["export", "extend"]


def test_a_bar_shows_on_a_terminal_only_and_leaves_the_json_clean(drive, cli):
    arguments = ("replay", drive, "--out", drive / "run.tum", "--json")
    shown, printed = on_a_terminal("-m", "fleetloc", *arguments)
    piped = cli(*arguments)
    assert "Localizing" in shown
    assert (piped.stdout, piped.stderr) == (printed, "")
    assert json.loads(printed)["poses"] == 120


def test_the_bar_of_a_simulation_counts_to_its_end(tmp_path):
    shown, _ = on_a_terminal("-m", "fleetloc", "simulate", "--out", tmp_path, "--duration", "2")
    assert "2 of 2 s" in shown


def test_a_played_recording_has_a_bar_of_its_length_and_warns_once(drive):
    with (drive / "odometry.csv").open("a") as file:
        file.write("12.0,fast,0\n12.1,1,0\n")
    shown, printed = on_a_terminal("-c", PLAYS, drive)
    assert ("12 of 12 s" in shown, shown.count("skipping line"), printed) == (True, 1, "121\n")


def test_compiling_is_announced_once_and_not_when_cached(tmp_path):
    (script := tmp_path / "twice.py").write_text(COMPILES.format(patience_s=100))
    assert on_a_terminal(script) == (NOTICE + "\r\n", "2 3.0\n")
    assert on_a_terminal(script) == ("", "2 3.0\n")


@pytest.mark.parametrize(("patience_s", "told"), [(0.001, NOTICE + "\n"), (100, "")])
def test_a_log_is_told_only_of_long_compiling(tmp_path, patience_s, told):
    (script := tmp_path / "twice.py").write_text(COMPILES.format(patience_s=patience_s))
    assert subprocess.run([sys.executable, script], capture_output=True, text=True).stderr == told


def test_no_output_replaces_a_recorded_file_or_the_image_of_a_map(drive):
    (drive / "hall.yaml").write_text("{image: hall.png, resolution: 0.05, origin: [0, 0, 0]}")
    (bag := drive / "bag").mkdir()
    (bag / "bag_0.mcap").touch()
    for taken in ("odometry.csv", "hall.png", "bag/bag_0.mcap"):
        with pytest.raises(InputError, match="overwritten"):
            replay(bag if "bag" in taken else drive, drive / taken, map_path=drive / "hall.yaml")


def test_a_full_disk_gets_one_line_that_names_the_file(drive, cli):
    done = cli("replay", drive, "--out", "/dev/full")
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert "/dev/full: No space left" in done.stderr
