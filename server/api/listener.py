"""Opens the HTTP socket, and runs the web server on it."""

import asyncio
import errno
import socket
import threading

import uvicorn
from starlette.types import ASGIApp

from fleet.errors import InputError
from server.access.tls import Tls

FINISH_TIMEOUT_S = 5  # Requests that are under way when the server stops get this long to finish.


def listen(host: str, port: int) -> socket.socket:
    """Opens the socket. This is done before anything else starts, so that a taken port is found at once."""
    try:
        listener = socket.create_server(
            (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET
        )
    except (OSError, TypeError) as error:
        if isinstance(error, OSError) and error.errno == errno.EADDRINUSE:
            raise InputError(
                f"port {port} on {host} is taken; stop what listens there, or give --port another"
            ) from None
        raise InputError(
            f"cannot listen on {host} port {port} ({error}); "
            "give --host an address of this machine, and --port one above 1023"
        ) from None
    # Each connection inherits this. Without it, an answer's body waits 40 ms behind its headers.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def serve_http(app: ASGIApp, listener: socket.socket, tls: Tls | None, stopping: threading.Event) -> None:
    config = uvicorn.Config(
        app,
        log_config=None,
        access_log=False,
        lifespan="off",
        ws="none",
        server_header=False,
        ssl_certfile=tls.certificate_file if tls else None,
        ssl_keyfile=tls.key_file if tls else None,
        timeout_graceful_shutdown=FINISH_TIMEOUT_S,
    )
    server = uvicorn.Server(config)

    def stop_when_told() -> None:
        stopping.wait()
        server.should_exit = True

    threading.Thread(target=stop_when_told, name="http stop", daemon=True).start()
    asyncio.run(server.serve([listener]))
