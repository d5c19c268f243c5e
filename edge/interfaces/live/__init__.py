"""Running on live sensors."""
