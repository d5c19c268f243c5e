"""This package is the `fleetloc` command.

To start quickly, commands import their dependencies when they run.
"""

from fleetloc._shadowing import prefer_ours

prefer_ours("edge", "fleet", "migrations", "server")
