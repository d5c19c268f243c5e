"""Runs the `fleetloc` command for `python -m fleetloc`."""

from fleetloc.cli.main import main

main()
