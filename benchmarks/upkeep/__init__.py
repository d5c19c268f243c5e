"""Map upkeep: what a fleet sees keeps the shared map true."""
