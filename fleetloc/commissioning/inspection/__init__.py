"""This package reports what a recording holds and what looks wrong in it, and drafts a vehicle file."""
