"""Broker addresses, and a connection that comes back by itself."""

import asyncio
import logging
import math
import random
import socket
import ssl
import tempfile
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from functools import cached_property
from urllib.parse import unquote, urlsplit

import aiomqtt

from fleet.backports import ExceptionGroup, is_being_cancelled
from fleet.errors import InputError
from fleet.mqtt_adapter import disconnection, mend

KEEPALIVE_S = 10  # A broker publishes the last will after one and a half of these.
HANDSHAKE_TIMEOUT_S = 5.0
FIRST_RETRY_S = 1.1  # NATS refuses a client id that returns within a second.
LONGEST_RETRY_S = 5.0

_DEFAULT_PORTS = {"mqtt": 1883, "mqtts": 8883}

logger = logging.getLogger(__name__)
_library_logger = logging.getLogger(f"{__name__}.aiomqtt")
_library_logger.setLevel(logging.CRITICAL)  # It repeats, at every retry, what we log once.


@dataclass(frozen=True)
class Trust:
    """Whom a TLS client believes, and how it proves itself. All in PEM."""

    ca: str | None = None  # By default the system's authorities.
    certificate: str | None = None
    key: str | None = field(default=None, repr=False)
    any_name: bool = False  # For a server's own broker, which it reaches by an address of its own.

    @cached_property
    def context(self) -> ssl.SSLContext:
        context = ssl.create_default_context(cadata=self.ca)
        context.check_hostname = not self.any_name
        if self.certificate or self.key:
            with tempfile.NamedTemporaryFile("w") as file:  # Private. `ssl` loads a key only from a file.
                file.write(f"{self.certificate}\n{self.key}\n")
                file.flush()
                context.load_cert_chain(file.name, password="")  # Never prompt.
        return context

    def check(self, source: object) -> None:
        try:
            _ = self.context
        except (OSError, ValueError, TypeError) as error:
            raise InputError(f"{source}: a certificate or key is unusable ({error}); copy it again") from None


@dataclass(frozen=True)
class Broker:
    host: str
    port: int
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    tls: bool = False
    trust: Trust = field(default_factory=Trust, repr=False)

    @property
    def url(self) -> str:
        """Without credentials, so it is safe to show."""
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'mqtts' if self.tls else 'mqtt'}://{host}:{self.port}"


def parse_broker_url(url: str, what: str = "--broker") -> Broker:
    """Reads `mqtt[s]://[user:password@]host[:port]`. The InputError starts with `what`."""
    try:
        parts = urlsplit(url.strip())
        if parts.scheme in _DEFAULT_PORTS and parts.hostname and parts.port != 0 and parts.path in ("", "/"):
            parts.hostname.encode("idna")  # Raises what the resolver would raise later.
            username, password = (
                unquote(each) if each else None for each in (parts.username, parts.password)
            )
            port = parts.port or _DEFAULT_PORTS[parts.scheme]
            return Broker(parts.hostname, port, username, password, tls=parts.scheme == "mqtts")
    except ValueError:
        pass
    shown = f"...@{url.rpartition('@')[2]}" if "@" in url else url
    raise InputError(f"{what} is {shown[:100]!r}; give a URL such as mqtt://127.0.0.1:1883")


def make_client(broker: Broker, client_id: str, will: aiomqtt.Will | None = None) -> aiomqtt.Client:
    """One MQTT 3.1.1 connection with a clean session; `async with` opens it or raises MqttError."""
    client = aiomqtt.Client(
        broker.host,
        broker.port,
        username=broker.username,
        password=broker.password,
        identifier=client_id,
        will=will,
        clean_session=True,
        keepalive=KEEPALIVE_S,
        timeout=HANDSHAKE_TIMEOUT_S,
        tls_context=broker.trust.context if broker.tls else None,
        socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        logger=_library_logger,
    )
    mend(client)
    return client


async def stay_connected(
    broker: Broker,
    client_id: str,
    session: Callable[[aiomqtt.Client], Awaitable[None]],
    will: aiomqtt.Will | None = None,
) -> None:
    """Run `session` on one connection after another, until it returns or this task is cancelled.

    A session subscribes first, and lets MqttError out, alone or in a task group's ExceptionGroup.
    Each outage is logged once.
    """
    retry_s, logged = FIRST_RETRY_S, ""
    while True:
        try:
            async with make_client(broker, client_id, will) as client:
                _raise_if_cancelled()
                if logged:
                    logger.warning("%s: connected to %s again", client_id, broker.url)
                retry_s, logged = FIRST_RETRY_S, ""
                await _run_session(client, session)
                return
        except aiomqtt.MqttError as error:
            problem = str(error)
        except ExceptionGroup as group:
            if group.split(aiomqtt.MqttError)[1] is not None:  # It holds another kind of error too.
                raise
            problem = str(group.exceptions[0])
        if problem != logged:
            logger.warning("%s: no connection to %s (%s); trying again", client_id, broker.url, problem)
            logged = problem
        _raise_if_cancelled()
        await asyncio.sleep(retry_s * random.uniform(1, 1.3))  # Spread, so a fleet does not return at once.
        retry_s = min(2 * retry_s, LONGEST_RETRY_S)


async def _run_session(client: aiomqtt.Client, session: Callable[[aiomqtt.Client], Awaitable[None]]) -> None:
    """Ends the session when the connection drops, even if it is waiting for an acknowledgement."""
    client.timeout = math.inf  # With a timeout, Python 3.11's `wait_for` can swallow a cancellation.
    work = asyncio.ensure_future(session(client))
    dropped = disconnection(client)
    try:
        await asyncio.wait([work, dropped], return_when=asyncio.FIRST_COMPLETED)
        if not work.done():
            raise aiomqtt.MqttError("the connection dropped")
        work.result()
    finally:
        client.timeout = HANDSHAKE_TIMEOUT_S
        work.cancel()
        await asyncio.gather(work, return_exceptions=True)


def _raise_if_cancelled() -> None:
    """A cancellation during the handshake can be swallowed, or replaced by the handshake's own error."""
    if is_being_cancelled():
        raise asyncio.CancelledError
