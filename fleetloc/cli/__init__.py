"""The `fleetloc` command. Commands import their heavy dependencies only when they run."""

from fleetloc._shadowing import prefer_ours

prefer_ours("edge", "fleet", "migrations", "server")
