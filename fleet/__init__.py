"""This package holds what the vehicle and the site share. It is internal: only `fleetloc` is public API."""
