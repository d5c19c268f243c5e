"""The server of a site. This package is internal: only `fleetloc` is public API.

A layer imports only from the layers below it, and the names on one line do not import each other.

app  backup                                 What the command line starts.
api  dashboard  leader                      HTTP, the web page, and the runner of periodic jobs.
ingest  maps  alerts  enrolment  retention  One capability each.
embedded                                    The built-in broker and database.
store  access                               Tables and queries; certificates and broker logins.
records  settings  metrics                  What all layers share.
"""

import sys

from fleet.errors import InputError

if sys.version_info[:2] == (3, 10):  # The package installs there for the sake of the vehicle.
    raise InputError("the server needs Python 3.11 or newer, and this is 3.10; install it with a newer one")
