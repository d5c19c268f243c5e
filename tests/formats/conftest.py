import pytest

from tests.support.site import open_site


@pytest.fixture(scope="package")
def site(tmp_path_factory):
    with open_site(tmp_path_factory.mktemp("site")) as site:
        yield site


@pytest.fixture
def empty_database(site):
    """Its URL."""
    return site.empty_database()
