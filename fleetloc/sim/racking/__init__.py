"""Pallet racking as scanners at ankle height see it, with stock that changes. See docs/simulator.md."""

from fleetloc.sim.racking.drive import Drive, drive
from fleetloc.sim.racking.faults import Fault, FaultKind, draw_fault, draw_faults, named_faults
from fleetloc.sim.racking.forklift import forklift
from fleetloc.sim.racking.layout import Layout, Style
from fleetloc.sim.racking.site import Site
from fleetloc.sim.racking.survey import surveyed_map

__all__ = [
    "Drive",
    "Fault",
    "FaultKind",
    "Layout",
    "Site",
    "Style",
    "draw_fault",
    "draw_faults",
    "drive",
    "forklift",
    "named_faults",
    "surveyed_map",
]
