"""The site side. Internal: only `fleetloc` is public API."""
