"""Localization for fleets of automated guided vehicles. Submodules are internal."""
