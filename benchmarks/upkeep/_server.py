"""A real site for the length of a benchmark."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from server.app import Site, running_site
from server.settings import ServerSettings

PATIENCE_S = 120.0


@contextmanager
def temporary_site() -> Iterator[tuple[Site, Path]]:
    """With a folder for vehicles' state."""
    with tempfile.TemporaryDirectory(prefix="fleetloc-benchmark-") as name:
        folder = Path(name)
        with running_site(ServerSettings(data_dir=folder / "site", port=0, mqtt_port=0)) as site:
            yield site, folder
