"""A simulated fleet on a real site: agents, broker, server and database. See docs/simulator.md."""
