"""The program on the vehicle: it localizes, reports to the server and keeps its map. See docs/agent.md."""
