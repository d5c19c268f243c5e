"""Keeping the shared map true from what the vehicles report."""
