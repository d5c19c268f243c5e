import importlib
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

from fleetloc.cli import commands
from fleetloc.cli.app import app
from fleetloc.cli.progress import COMPILING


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


def test_compiling_is_announced_once_and_not_when_cached(tmp_path):
    (script := tmp_path / "twice.py").write_text(
        "from fleet.kernel import kernel\n"
        "from fleetloc.cli.progress import announce_compiling\n"
        "announce_compiling()\n"
        "@kernel\n"
        "def twice(x):\n"
        "    return 2 * x\n"
        "print(twice(1), twice(1.5))\n"
    )
    assert on_a_terminal(script) == (COMPILING + "\r\n", "2 3.0\n")
    assert on_a_terminal(script) == ("", "2 3.0\n")
