"""The local socket: JSON lines with readings in and poses out."""
