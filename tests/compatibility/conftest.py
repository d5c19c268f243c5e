"""The last release and today's checkout, each with a server of its own."""

import pytest

from tests.compatibility import room
from tests.compatibility.programs import ROOT, Program, released_source


@pytest.fixture(scope="session")
def released():
    return Program(released_source())


@pytest.fixture(scope="session")
def today():
    return Program(ROOT)


@pytest.fixture(scope="module")
def released_site(released, tmp_path_factory):
    yield from _site_with_a_map(released, tmp_path_factory.mktemp("released"))


@pytest.fixture(scope="module")
def todays_site(today, tmp_path_factory):
    yield from _site_with_a_map(today, tmp_path_factory.mktemp("today"))


def _site_with_a_map(program, folder):
    with program.serving(folder / "site") as site:
        site.run("map", "push", room.write_map(folder), "--name", "room")
        yield site
