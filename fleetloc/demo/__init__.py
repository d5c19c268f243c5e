"""The demo drives a simulated fleet through the real agent, broker, server and database.

See docs/simulator.md.
"""
