"""What vehicles and the server say to each other. docs/protocol.md describes the exchanges."""
