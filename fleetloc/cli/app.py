"""The command groups that the modules of `commands` register with."""

import typer

app = typer.Typer(
    help="Localization for fleets of automated guided vehicles.",
    no_args_is_help=True,
    pretty_exceptions_enable=False,
)
map_app = typer.Typer(help="Make maps and exchange them with a server.", no_args_is_help=True)
app.add_typer(map_app, name="map")
