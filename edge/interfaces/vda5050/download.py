"""Fetches the file that a `downloadMap` action names."""

import hashlib

import httpx

from fleet import backports
from fleet.errors import InputError
from fleet.maps.flmap import MAX_FILE_BYTES
from fleet.mqtt import Trust
from fleet.vehicle.vda5050 import Vda5050Settings

SILENCE_S = 30.0  # Longer than a drive through a gap in the Wi-Fi.
WHOLE_S = 600.0  # The largest file at about 3 Mbit/s.


async def download(settings: Vda5050Settings, link: str, sha256: str | None) -> bytes:
    """Returns the file, checked against `sha256`. It follows no redirect, so the token goes nowhere else."""
    try:
        async with backports.timeout(WHOLE_S):
            data = await _get(settings, _checked(settings, link))
    except (httpx.HTTPError, httpx.InvalidURL, TimeoutError, ValueError) as error:
        raise InputError(f"the download failed ({type(error).__name__}); check mapDownloadLink") from None
    found = hashlib.sha256(data).hexdigest()
    if sha256 and sha256.lower().removeprefix("sha256:") != found:
        raise InputError(f"the file's SHA-256 is {found}, not mapHash; check the link and the hash")
    return data


def _checked(settings: Vda5050Settings, link: str) -> httpx.URL:
    url = httpx.URL(link)
    if url.scheme not in ("http", "https") or not url.host:
        raise InputError("mapDownloadLink is not an http:// or https:// address; give one")
    if settings.map_server:
        server = httpx.URL(settings.map_server)
        if (url.scheme, url.host, url.port) != (server.scheme, server.host, server.port):
            raise InputError(f"mapDownloadLink leads elsewhere; give a link on {settings.map_server}")
    return url


async def _get(settings: Vda5050Settings, url: httpx.URL) -> bytes:
    headers = {"Accept-Encoding": "identity"}
    if settings.map_token and settings.map_server:
        headers["Authorization"] = f"Bearer {settings.map_token}"
    async with (
        httpx.AsyncClient(timeout=SILENCE_S, trust_env=False, verify=Trust(settings.ca).context) as client,
        client.stream("GET", url, headers=headers) as answer,
    ):
        if answer.status_code != httpx.codes.OK:
            raise InputError(f"the map server answered {answer.status_code}; check the link and map_token")
        _check_size(int(answer.headers.get("Content-Length", 0)))
        data = bytearray()
        async for piece in answer.aiter_raw():
            data += piece
            _check_size(len(data))
        return bytes(data)


def _check_size(size_bytes: int) -> None:
    if size_bytes > MAX_FILE_BYTES:
        raise InputError(f"the file has more than {MAX_FILE_BYTES:,} bytes; give a link to a .flmap file")
