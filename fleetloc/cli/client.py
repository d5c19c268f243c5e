"""Provides the options and the HTTP client of the commands that talk to a server."""

import os
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fleet.errors import FleetlocError, InputError

if TYPE_CHECKING:
    import ssl

    import httpx

DEFAULT_SERVER = "http://127.0.0.1:8080"
_CONNECT_TIMEOUT_S = 5
_ANSWER_TIMEOUT_S = 120  # The largest map takes this long to check and store on a slow machine.

Server = Annotated[
    str, typer.Option("--server", metavar="URL", envvar="FLEETLOC_SERVER", help="The server's address.")
]
Token = Annotated[
    str | None,
    typer.Option(
        "--token", metavar="TOKEN", envvar="FLEETLOC_TOKEN", help="The content of the server's admin.token."
    ),
]
MapName = Annotated[str, typer.Argument(metavar="NAME", help="What the server calls the map.")]
Reason = Annotated[str, typer.Option("--reason", metavar="TEXT", help="Why, for the map's history.")]


def checked_id(text: str, what: str) -> str:
    """Returns `text` if it is a valid id, and so safe in a route. Raises InputError otherwise."""
    from fleet.wire.topics import check_id  # This imports pydantic, which `--help` does without.

    return check_id(text, what)


def map_route(name: str) -> str:
    return f"/maps/{checked_id(name, 'map name')}"


def _authority() -> "ssl.SSLContext | None":
    import ssl

    if not (path := os.environ.get("FLEETLOC_CA")):
        return None
    try:
        return ssl.create_default_context(cafile=path)
    except OSError as error:
        raise InputError(f"FLEETLOC_CA is {path!r} ({error.strerror}); give the server's ca.pem") from None


class Client:
    """The client calls a server's API, and turns every failure into an error of one line."""

    def __init__(self, server: str, token: str | None) -> None:
        self._server = (server if "://" in server else f"http://{server}").strip().rstrip("/")
        self._token = (token or "").strip()
        if not self._token or not (self._token.isascii() and self._token.isprintable()):
            raise InputError(
                "no usable token; give the content of admin.token in the server's data folder "
                "as --token or FLEETLOC_TOKEN"
            )

    def request(self, method: str, route: str, **arguments: Any) -> dict[str, Any]:
        """Returns the JSON answer of a route under /api/v1. `arguments` are passed to httpx."""
        return self._json(self._send(method, route, **arguments))

    def items(self, route: str, **params: str) -> list[dict[str, Any]]:
        """Returns the items of every page of a list."""
        page = self.request("GET", route, params=params)
        items = list(page["items"])
        while page["next"] is not None:
            page = self.request("GET", route, params=params | {"cursor": page["next"]})
            items += page["items"]
        return items

    def download(self, route: str, **arguments: Any) -> bytes:
        response = self._send("GET", route, **arguments)
        if not response.is_success:
            self._json(response)  # Raises with the server's words.
        return response.content

    def _send(self, method: str, route: str, **arguments: Any) -> "httpx.Response":
        import httpx

        try:
            return httpx.request(
                method,
                f"{self._server}/api/v1{route}",
                headers={"Authorization": f"Bearer {self._token}"},
                timeout=httpx.Timeout(_ANSWER_TIMEOUT_S, connect=_CONNECT_TIMEOUT_S),
                verify=_authority() or True,
                **arguments,
            )
        except (httpx.InvalidURL, httpx.UnsupportedProtocol, UnicodeError):
            raise InputError(f"--server is {self._server!r}; give a URL such as {DEFAULT_SERVER}") from None
        except httpx.HTTPError as error:
            if "CERTIFICATE_VERIFY_FAILED" in str(error):
                raise FleetlocError(
                    f"{self._server} is not trusted ({error}); set FLEETLOC_CA to the path of its ca.pem, "
                    "and use a name that its certificate holds"
                ) from None
            raise FleetlocError(
                f"cannot reach {self._server} ({error}); start `fleetloc serve`, "
                "or name the server with --server or FLEETLOC_SERVER"
            ) from None

    def _json(self, response: "httpx.Response") -> dict[str, Any]:
        try:
            answer = response.json()
        except ValueError:
            answer = None
        if not isinstance(answer, dict):
            raise FleetlocError(
                f"{self._server} answered {response.status_code}, but is no fleetloc server; check --server"
            )
        if not response.is_success:
            kind = InputError if response.is_client_error else FleetlocError
            raise kind(f"{self._server}: {answer.get('detail', response.reason_phrase)}")
        return answer
