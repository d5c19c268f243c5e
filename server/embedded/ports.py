"""Finding out before an engine starts whether it can listen."""

import errno
import socket

from fleet.errors import InputError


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
