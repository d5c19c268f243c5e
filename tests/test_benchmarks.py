import shutil
import sys

import pytest

from benchmarks.__main__ import main


def test_a_benchmark_that_lacks_a_program_says_so_in_one_line(monkeypatch, capsys):
    which = shutil.which
    monkeypatch.setattr(
        shutil, "which", lambda name, **how: None if "chromium" in name else which(name, **how)
    )
    monkeypatch.setattr(sys, "argv", ["benchmarks", "dashboard", "fleet"])
    try:
        status = main()
    except pytest.skip.Exception:  # It would pass for a skipped test.
        status = None
    said = "benchmarks: dashboard fleet needs the system package chromium; install it, then run again\n"
    assert (status, capsys.readouterr().err) == (2, said)
