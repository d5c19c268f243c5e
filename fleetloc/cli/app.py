"""The command groups that the modules of `commands` register with."""

import typer

from fleetloc.cli.compiling import announce_compiling

app = typer.Typer(
    help="Localization for fleets of automated guided vehicles.",
    no_args_is_help=True,
    pretty_exceptions_enable=False,
)
map_app = typer.Typer(help="Make maps and exchange them with a server.", no_args_is_help=True)
app.add_typer(map_app, name="map")


@app.callback()
def _before_any_command(context: typer.Context) -> None:
    # Of the commands that run kernels, these have no progress bar to do it for them.
    if context.invoked_subcommand in ("agent", "ros"):
        announce_compiling()
