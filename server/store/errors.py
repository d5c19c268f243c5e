"""The errors for requests that the stored state rules out. The API answers them with 404 and 409."""

from fleet.errors import InputError


class NotFoundError(InputError):
    """There is no such map, version, zone, vehicle or token."""


class ConflictError(InputError):
    """The thing exists already, or is in the wrong state."""
