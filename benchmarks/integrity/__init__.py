"""Whether a drivable pose can be trusted: in racking, under faults, and with a short scanner.

Each part lists its `CASES`, apart from `fleet`, which compares maps. See docs/integrity-benchmark.md.
"""

from benchmarks.integrity._command import add_options, rows

__all__ = ["add_options", "rows"]
