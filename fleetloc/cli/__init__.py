"""The `fleetloc` command. Commands import their heavy dependencies only when they run."""
