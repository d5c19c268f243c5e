"""Accuracy and availability in racking whose stock has changed since the survey."""

from benchmarks.integrity._case import Case, Target
from benchmarks.integrity._racking import Racking

CASES = (
    Case("mapped", "as mapped", Racking(restocked=0.0), Target(0.005, 0.995, 0.05)),
    Case("half", "half restocked", Racking(restocked=0.5), Target(0.007, 0.995, 0.08)),
    Case("restocked", "all restocked", Racking(), Target(0.010, 0.995, 0.08)),
    Case("grid", "all restocked, on the survey's map as a 5 cm ROS map", Racking(occupancy_grid=True)),
)
