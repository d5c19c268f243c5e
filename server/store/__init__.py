"""The tables and queries of PostgreSQL, which holds all of a site's state.

A function that is given a connection works in the caller's transaction. Times are Unix seconds. The tables
are created in `migrations/versions`.
"""
