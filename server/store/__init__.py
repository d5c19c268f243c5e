"""PostgreSQL, which holds all of a site's state. Functions work in the caller's transaction."""
