"""The vehicle side. Internal: only `fleetloc` is public API."""
