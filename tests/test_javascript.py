"""A new JavaScript file is linted and type-checked without anyone listing it."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
NEW = "server/dashboard/static/panels/example.js"
GOOD = """// @ts-check
import { byId } from "../dom.js";

/** @param {number} speed */
export function showSpeed(speed) {
  const node = byId("speed");
  if (node) node.textContent = speed.toFixed(1);
}
"""


@pytest.fixture
def checkout(tmp_path, system_program):
    system_program("npm")
    for name in (ROOT / ".ci/javascript/unchecked.txt").read_text().splitlines()[1:]:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, tmp_path / name)
    return tmp_path


def check(checkout):
    command = [sys.executable, ROOT / ".ci/javascript/check.py", checkout]
    return subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, timeout=300)


def test_a_good_new_file_passes_although_it_imports_an_unchecked_one(checkout):
    (checkout / NEW).write_text(GOOD)
    result = check(checkout)
    assert result.returncode == 0, result.stdout
    assert "checked 1 of" in result.stdout


@pytest.mark.parametrize(
    ("good", "bad", "complaint"),
    [
        ("toFixed", "toUpperCase", "'toUpperCase' does not exist on type 'number'"),
        ("/** @param {number} speed */", "", "implicitly has an 'any' type"),
        ("if (node) ", "", "possibly 'null'"),
        ("if (node)", "if (node && speed == 1)", "noDoubleEquals"),
        ("// @ts-check", "", "first line must be"),
        ("import", "// @ts-nocheck\nimport", "may not hold @ts-nocheck"),
    ],
)
def test_a_bad_new_file_fails(checkout, good, bad, complaint):
    (checkout / NEW).write_text(GOOD.replace(good, bad))
    result = check(checkout)
    assert result.returncode == 1
    assert complaint in result.stdout


def test_a_deleted_file_must_leave_the_list_so_that_no_new_one_takes_its_place(checkout):
    (checkout / "server/dashboard/static/dom.js").unlink()
    result = check(checkout)
    assert result.returncode == 1
    assert "dom.js: is gone" in result.stdout
