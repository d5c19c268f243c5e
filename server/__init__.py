"""The site side. Internal: only `fleetloc` is public API."""

import sys

from fleet.errors import InputError

if sys.version_info[:2] == (3, 10):  # The package installs there for the sake of the vehicle.
    raise InputError("the server needs Python 3.11 or newer, and this is 3.10; install it with a newer one")
