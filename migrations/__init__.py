"""Alembic revisions of the site database. Internal."""
