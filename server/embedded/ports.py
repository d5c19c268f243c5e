"""Finds free ports, and the addresses at which they are reached."""

import errno
import socket
from contextlib import suppress

from fleet.errors import InputError

# The hosts that mean every address of the machine, each with the one by which the machine reaches itself.
EVERY_ADDRESS = {"0.0.0.0": "127.0.0.1", "::": "::1"}
_OWN_CONNECTION_TIMEOUT_S = 1.0  # A connection to this machine takes time only if a firewall drops it.


def address_of(host: str, port: int) -> str:
    """Returns a host and port as they stand in a URL."""
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def own_address(host: str, port: int) -> str:
    """Returns the address at which this machine reaches what listens on `host`."""
    return address_of(EVERY_ADDRESS.get(host, host), port)


def free_port(host: str, port: int = 0) -> int:
    """Returns `port` if it is free on `host`. For 0 it returns any free port, reserved for a minute."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        with socket.socket(family) as probe:
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            probe.bind((host, port))
            if port == 0:
                _reserve(probe, host)
            return int(probe.getsockname()[1])
    except OverflowError:
        raise InputError(f"port {port} does not exist; give one from 1 to 65535") from None
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise InputError(
                f"port {port} on {host} is taken; stop what listens there, or give --mqtt-port another"
            ) from None
        raise InputError(
            f"cannot listen on {host} port {port} ({error.strerror}); "
            "give an address of this machine and a port above 1023"
        ) from None


def _reserve(probe: socket.socket, host: str) -> None:
    """Leaves a port in TIME_WAIT, where the system gives it only to a listener that asks for it by number."""
    with suppress(OSError), socket.socket(probe.family) as caller:
        for each in (probe, caller):
            each.settimeout(_OWN_CONNECTION_TIMEOUT_S)
        probe.listen()
        caller.connect((EVERY_ADDRESS.get(host, host), probe.getsockname()[1]))
        probe.accept()[0].close()
