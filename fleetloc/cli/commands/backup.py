"""Defines `fleetloc backup` and `fleetloc restore`."""

import signal
from pathlib import Path
from types import ModuleType
from typing import Annotated

import typer

from fleet.errors import InputError
from fleetloc.cli.app import app
from fleetloc.cli.progress import working

_Data = Annotated[Path | None, typer.Option(metavar="DIR", help="The site's folder, as for `serve`.")]
_Database = Annotated[str | None, typer.Option(metavar="URL", help="The site's own PostgreSQL, if any.")]
_Config = Annotated[Path | None, typer.Option(metavar="FILE", help="The server's YAML file of settings.")]


@app.command()
def backup(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A new file to write.")],
    data: _Data = None,
    database: _Database = None,
    config: _Config = None,
) -> None:
    """Save a site's maps, vehicles, history, alerts and tokens in one file. The server may keep running.

    Example: fleetloc backup site.backup --data site
    """
    with working("Saving"):
        _backups().back_up(file, *_site(data, database, config))
    print(f"Wrote {file} ({file.stat().st_size:,} bytes).")


@app.command()
def restore(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="What `fleetloc backup` wrote.")],
    data: _Data = None,
    database: _Database = None,
    config: _Config = None,
) -> None:
    """Load a backup into a new data folder or an empty database. Nothing is ever overwritten.

    Example: fleetloc restore site.backup --data new-site
    """
    with working("Restoring"):
        _backups().restore(file, *_site(data, database, config))
    print(f"Restored {file}. Start the site with `fleetloc serve`.")


def _backups() -> ModuleType:
    # SIGTERM acts like Ctrl-C, which stops an embedded database that was started for this and leaves no half
    # file.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        from server import backup as module
    except ModuleNotFoundError as error:
        raise InputError(f"backups need {error.name}; install it with pip install '.[server]'") from None
    return module


def _site(data: Path | None, database: str | None, config: Path | None) -> tuple[Path, str | None]:
    from server.app import default_data_dir
    from server.settings import load_settings

    # Nothing listens here, so what the settings say of listening beyond loopback does not matter.
    settings = load_settings(config, {"data_dir": data, "database": database, "allow_plaintext": True})
    return (settings.data_dir or default_data_dir()).expanduser(), settings.database
