"""What the vehicle and the site share. Internal: only `fleetloc` is public API."""
