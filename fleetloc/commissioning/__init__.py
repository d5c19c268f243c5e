"""Setting up a vehicle: checking its recordings for mistakes, and calibrating it."""
