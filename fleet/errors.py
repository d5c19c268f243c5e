"""Defines the errors that a user sees. A message is one line: the thing, its value and the way out."""


class FleetlocError(Exception):
    """The work failed for a reason that the message explains."""

    exit_status = 1


class InputError(FleetlocError):
    """A file, setting or argument cannot be used as given."""

    exit_status = 2
