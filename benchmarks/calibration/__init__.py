"""How well mounts, delays and wheels are found: from a recording, and while driving."""
