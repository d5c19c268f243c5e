"""Where to listen: whether a port is free, and how to reach it."""

import errno
import socket

from fleet.errors import InputError

# The hosts that mean every address of the machine, each with the one by which the machine reaches itself.
EVERY_ADDRESS = {"0.0.0.0": "127.0.0.1", "::": "::1"}


def address_of(host: str, port: int) -> str:
    """As it stands in a URL."""
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def own_address(host: str, port: int) -> str:
    """Where this machine reaches what listens on `host`."""
    return address_of(EVERY_ADDRESS.get(host, host), port)


def free_port(host: str, port: int = 0) -> int:
    """`port` if it is free on `host`, or any free port for 0."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        with socket.socket(family) as probe:
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            probe.bind((host, port))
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
