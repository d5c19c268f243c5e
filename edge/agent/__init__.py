"""The agent is the program on the vehicle: it localizes, reports to the server and keeps its map up to date.

Two threads share the work. The pose thread runs `Agent`, and never waits. The sender's thread does all the
waiting for the disk and the network. See docs/agent.md.
"""
