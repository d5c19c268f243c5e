"""The manual names only pages, headings, files and methods that exist."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FOLDERS = ("fleet", "edge", "server", "fleetloc", "migrations", "deploy", "tests", "benchmarks", ".ci")
SOURCES = [
    path
    for folder in FOLDERS
    for path in (ROOT / folder).rglob("*")
    if path.suffix in (".py", ".js") and "node_modules" not in path.parts
]
PYTHON = [path.read_text() for path in SOURCES if path.suffix == ".py"]
# These look like our files, but belong to Nav2 or to the reader.
FOREIGN = {"navigation_launch.py", "fleet.py", "server.py", "edge.py"}

LINK = re.compile(r"\]\((?!\w+:)([^)#\s]*)(?:#([^)\s]+))?\)")
# MQTT topics begin with `fleetloc/v1/` or `fleetloc/feed/`, and are no paths.
PATH = re.compile(rf"(?<![\w/.~-])(?!fleetloc/(?:v\d|feed)/)(?:{'|'.join(FOLDERS)}|docs)/[\w./-]*[\w/]")
FILE_NAME = re.compile(r"`([\w./-]+\.(?:py|js))`")
METHOD = re.compile(r"`([A-Z][a-z]\w+)\.([a-z_]\w*)[`(]")


def anchors(page):
    """Returns the anchors that GitHub gives a page's headings."""
    headings = re.findall(r"^#+ (.+)$", re.sub(r"```.*?```", "", page.read_text(), flags=re.S), re.M)
    return {re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings}


def dead_references(page):
    text, dead = page.read_text(), []
    for name, anchor in LINK.findall(text):
        target = page.parent / name if name else page
        if not target.exists():
            dead.append(name)
        elif anchor and anchor not in anchors(target):
            dead.append(f"{name}#{anchor}")
    dead += [path for path in PATH.findall(text) if not (ROOT / path).exists()]
    for name in FILE_NAME.findall(text):
        if name not in FOREIGN and not any(path.as_posix().endswith(f"/{name}") for path in SOURCES):
            dead.append(name)
    for owner, member in METHOD.findall(text):
        homes = [each for each in PYTHON if re.search(rf"^class {owner}\b", each, re.M)]
        if not any(re.search(rf"(def |self\.|^    ){member}\b", each, re.M) for each in homes):
            dead.append(f"{owner}.{member}")
    return set(dead)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_everything_that_a_page_names_exists(page):
    assert dead_references(page) == set()


def test_the_readme_links_to_every_page():
    linked = {ROOT / name for name, _ in LINK.findall(PAGES[0].read_text())}
    assert set(PAGES[1:]) - linked == set()


def test_each_kind_of_dead_reference_is_found(tmp_path):
    (tmp_path / "other.md").write_text("# The `.flmap` file\n```\n# A comment\n```\n")
    page = tmp_path / "page.md"
    page.write_text(
        "# Here\n"
        "[a](other.md#the-flmap-file), [b](#here), [c](https://example.org), `edge/localizer.py`,\n"
        "`localizer.py`, `Localizer.process` and `fleetloc/v1/site/up` are fine.\n"
        "[d](gone.md), [e](other.md#a-comment), [f](#there), `edge/gone/`, `gone.py` and `Localizer.gone`\n"
        "are not, and neither is:\n```sh\n./run test tests/gone\n```\n"
    )
    assert dead_references(page) == {
        "gone.md",
        "other.md#a-comment",
        "#there",
        "edge/gone/",
        "gone.py",
        "Localizer.gone",
        "tests/gone",
    }
