"""Raises and closes alerts from the vehicles' health reports.

The `*_rules` modules and `monitor` read no clock and no database. `job` feeds them from the store, and
`webhook` sends the alerts out.
"""
