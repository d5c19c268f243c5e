"""Faults on real scans."""

from benchmarks.integrity._case import Case
from benchmarks.integrity._recorded import Carmen, jarvis_on_its_safety_scanner

CASES = (
    Case(
        "fr079-restart",
        "fr079, the driver restarts while it stands",
        Carmen("fr079", 45, restart=True),
        data="real",
    ),
    Case(
        "jarvis",
        "jarvis on its S3000, with no odometry",
        jarvis_on_its_safety_scanner,
        data="real",
        seeded=False,
    ),
)
