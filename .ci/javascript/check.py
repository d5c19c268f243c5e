"""Lints and type-checks every JavaScript file of a checkout, except those that unchecked.txt lists.

Usage: check.py [CHECKOUT]. It needs npm, and installs the tools that package.json pins beside itself.
"""

import os
import shutil
import subprocess
import sys
from pathlib import Path

HERE = Path(__file__).resolve().parent
TOOLS = HERE / "node_modules"
MARK = "// @ts-check"
LINT = ["biome", "lint", "--error-on-warnings", "--colors=off"]
# Without --checkJs, only files with the mark are checked, so that they can import the unchecked ones.
TYPES = ["tsc", "--allowJs", "--noEmit", "--strict", "--target", "es2022", "--lib", "es2023,dom"]


def main(root: Path) -> int:
    lines = (HERE / "unchecked.txt").read_text().splitlines()
    unchecked, found = {line for line in lines if not line.startswith("#")}, javascript_files(root)
    checked = sorted(found - unchecked)
    faults = [f"{name}: is gone; take it out of unchecked.txt" for name in sorted(unchecked - found)]
    for name in checked:
        source = (root / name).read_text()
        if source.partition("\n")[0] != MARK or "@ts-nocheck" in source:
            faults.append(f"{name}: its first line must be `{MARK}`, and it may not hold @ts-nocheck")
    for fault in faults:
        print(fault)
    failed = bool(faults)
    if checked:
        install_tools()
        for tool, *flags in (LINT, TYPES):
            failed |= subprocess.run([TOOLS / ".bin" / tool, *flags, *checked], cwd=root).returncode != 0
    print(f"JavaScript: checked {len(checked)} of {len(found)} files")
    return int(failed)


def javascript_files(root: Path) -> set[str]:
    """Paths from `root`. Hidden folders, virtual environments and npm's packages are left out."""
    found = set()
    for folder, folders, files in os.walk(root):
        folders[:] = [each for each in folders if not each.startswith(".") and each != "node_modules"]
        if "pyvenv.cfg" in files:
            folders.clear()
        scripts = (Path(folder, each) for each in files if each.endswith((".js", ".mjs", ".cjs")))
        found |= {each.relative_to(root).as_posix() for each in scripts}
    return found


def install_tools() -> None:
    wanted, installed = (HERE / "package-lock.json").read_bytes(), TOOLS / "installed-lock.json"
    if installed.exists() and installed.read_bytes() == wanted:
        return
    if not shutil.which("npm"):
        sys.exit("the JavaScript checks need npm; install it (Debian: npm)")
    if subprocess.run(["npm", "ci", "--ignore-scripts", "--no-audit", "--no-fund"], cwd=HERE).returncode:
        sys.exit("the JavaScript tools did not install, as npm says above; check that it reaches a registry")
    installed.write_bytes(wanted)


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1]) if sys.argv[1:] else HERE.parents[1]))
