"""A real site on free loopback ports, and a user's view of it."""

import secrets
import ssl
from contextlib import contextmanager

import httpx
import psutil
from prometheus_client.parser import text_string_to_metric_families
from sqlalchemy import text

from server.access.authority import certify_server
from server.app import running_site
from server.settings import ServerSettings
from tests.support.waiting import eventually as eventually


class SiteUnderTest:
    """Has all that `server.app.Site` has: url, token, broker, engine, push_map and add_vehicle."""

    def __init__(self, site, http):
        self._site = site
        self.http = http  # Sends the admin token.
        self.env = {"FLEETLOC_SERVER": site.url, "FLEETLOC_TOKEN": site.token}

    def __getattr__(self, name):
        return getattr(self._site, name)

    def items(self, route, **params):
        """Every page of a list under /api/v1."""
        items = []
        while True:
            page = self.http.get(f"/api/v1{route}", params=params).raise_for_status().json()
            items += page["items"]
            if page["next"] is None:
                return items
            params["cursor"] = page["next"]

    def vehicle(self, vehicle_id):
        return next(each for each in self.items("/vehicles") if each["id"] == vehicle_id)

    def poses(self, vehicle_id, **params):
        return self.items(f"/vehicles/{vehicle_id}/poses", **params)

    def alerts(self, subject):
        return [each for each in self.items("/alerts") if each["subject"] == subject]

    def states(self, map_name):
        """Of each version, oldest first."""
        return [each["state"] for each in reversed(self.items(f"/maps/{map_name}/versions"))]

    def decide(self, map_name, route, **body):
        """`route` is such as `rollback` or `versions/2/approve`."""
        return self.http.post(f"/api/v1/maps/{map_name}/{route}", json=body)

    def metric(self, name, **labels):
        families = text_string_to_metric_families(self.http.get("/metrics").text)
        samples = (sample for family in families for sample in family.samples)
        return next(each.value for each in samples if each.name == name and each.labels == labels)

    def empty_database(self):
        """The URL of a new database on this site's PostgreSQL."""
        name = f"empty_{secrets.token_hex(4)}"
        with self.engine.connect().execution_options(isolation_level="AUTOCOMMIT") as connection:
            connection.execute(text(f"CREATE DATABASE {name}"))
        url = self.engine.url.set(drivername="postgresql", database=name, query={})
        return url.render_as_string(hide_password=False)

    def sql(self, query, **values):
        with self.engine.begin() as connection:
            return connection.execute(text(query), values).all()


@contextmanager
def open_site(data_dir, *, encrypted=False, **settings):
    """`settings` are the server's, such as `broker="mqtt://..."` or `alerts={"offline_after_s": 1}`."""
    verify = True
    if encrypted:  # With a certificate for each vehicle too.
        certify_server(data_dir / "tls", [])
        settings |= {"tls": data_dir / "tls", "client_certificates": True}
        verify = ssl.create_default_context(cafile=data_dir / "tls/ca.pem")
    with running_site(ServerSettings(**{"data_dir": data_dir, "port": 0, "mqtt_port": 0} | settings)) as site:
        headers = {"Authorization": f"Bearer {site.token}"}
        with httpx.Client(
            base_url=site.url, headers=headers, timeout=60, trust_env=False, verify=verify
        ) as http:
            yield SiteUnderTest(site, http)


@contextmanager
def stop_held_up(data_dir):
    """Freezes the embedded broker of a site, which cannot finish stopping until the block ends."""
    broker = psutil.Process(int((data_dir / "broker/pid").read_text().split()[0]))
    broker.suspend()
    try:
        yield
    finally:
        broker.resume()
