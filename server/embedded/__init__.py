"""The database and the broker that a server starts for itself when it is given none."""
