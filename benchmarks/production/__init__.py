"""Faults, backlogs and load on a whole site."""
