"""Defines the command groups that the modules of `commands` register with."""

from typing import Annotated

import typer

from fleetloc.cli.compiling import announce_compiling

app = typer.Typer(
    help="Localization for fleets of automated guided vehicles.",
    no_args_is_help=True,
    pretty_exceptions_enable=False,
)
map_app = typer.Typer(help="Make maps and exchange them with a server.", no_args_is_help=True)
app.add_typer(map_app, name="map")


def _print_version(is_asked: bool) -> None:
    if is_asked:
        from importlib.metadata import version

        print(f"fleetloc {version('fleetloc')}")
        raise typer.Exit


@app.callback()
def _before_any_command(
    context: typer.Context,
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    # Other commands that run kernels announce the compiling through their progress bar.
    if context.invoked_subcommand in ("agent", "ros"):
        announce_compiling()
