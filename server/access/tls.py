"""Reads the folder of certificates that a server is given."""

import logging
import ssl
from dataclasses import replace
from pathlib import Path

from fleet.errors import InputError
from fleet.files import read_text
from fleet.mqtt import Broker, Trust
from server.access.authority import MAX_PEM_BYTES, Authority

log = logging.getLogger(__name__)


class Tls:
    """A server's certificates. They are checked at once, so a faulty file is named before anything starts."""

    def __init__(self, folder: Path, *, client_certificates: bool) -> None:
        folder = folder.expanduser().absolute()
        self.certificate_file, self.key_file = folder / "server.pem", folder / "server.key"
        self.ca_file = folder / "ca.pem"
        try:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(self.certificate_file, self.key_file, password="")  # Never prompt.
        except OSError as error:
            raise InputError(
                f"{folder}: server.pem and server.key are not a certificate and its unencrypted key "
                f"({error.strerror}); make them with `fleetloc certificates`"
            ) from None
        self._ca = None  # Without one, the system's authorities are trusted.
        if self.ca_file.exists():
            self._ca = read_text(self.ca_file, "the authority's certificate", MAX_PEM_BYTES)
            Trust(self._ca).check(self.ca_file)
        self.authority = Authority(folder) if client_certificates else None
        for key_file in folder.glob("*.key"):
            if key_file.stat().st_mode & 0o007:
                log.warning("%s is open to every user of this machine; run chmod 600 on it", key_file)

    def secure(self, broker: Broker, client_name: str) -> Broker:
        """Returns `broker` with the certificates that a client of this name needs to reach it."""
        if not broker.tls:
            return broker
        certificate, key = self.authority.for_client(client_name) if self.authority else (None, None)
        return replace(broker, trust=Trust(self._ca, certificate, key))
