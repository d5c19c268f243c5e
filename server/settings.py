"""The server's settings. A flag overrides an environment variable, which overrides the YAML file."""

import difflib
import ipaddress
import logging
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

from pydantic import Field, model_validator

from fleet.settings import Section, read_yaml, validate
from fleet.wire.topics import Id

HOUR_S = 3600.0
_PREFIX = "FLEETLOC_"
# These variables are no settings: one names the public recordings, and client commands read the rest.
_NOT_SETTINGS = {"data", "server", "token", "ca"}

log = logging.getLogger(__name__)


class AlertSettings(Section):
    """The limits at which alerts open and close."""

    # The default is longer than a Wi-Fi roam and the reconnection that follows it.
    offline_after_s: float = Field(default=10.0, gt=0)
    # The default is five scans of the slowest scanners in use.
    laser_outage_after_s: float = Field(default=1.0, gt=0)
    # This is for the odometry and the IMU. The default is many samples of the slowest of them.
    sensor_outage_after_s: float = Field(default=2.0, gt=0)
    # The default is more than a message takes to reach the site.
    clock_skew_s: float = Field(default=5.0, gt=0)
    # The default is half an aisle's spare width. A smaller step of the pose is an ordinary correction.
    jump_m: float = Field(default=0.75, gt=0)
    # A vehicle whose dead reckoning is this uncertain is close to being lost.
    uncertainty_m: float = Field(default=0.75, gt=0)
    # The default is more than the errors of a survey and of a pose together.
    reflector_moved_m: float = Field(default=0.08, gt=0)
    # This is a share of a wheel's radius. New wheels are within 1 % of their nominal size.
    wheel_drift_share: float = Field(default=0.022, gt=0)
    # A fault must stay away this long before its alert closes, so that a flickering fault makes one alert.
    clear_after_s: float = Field(default=2.0, ge=0)


class IngestSettings(Section):
    """How several servers share the vehicles' messages."""

    shared_group: Id | None = None  # Servers with the same group name divide the messages between them.


class RetentionSettings(Section):
    """How long poses and health reports are kept."""

    # The default leaves time to look into an incident after a holiday.
    full_days: int = Field(default=14, ge=1, le=3650)
    history_days: int = Field(default=365, ge=0, le=36_500)
    # At the default step, a track still shows which aisle was driven.
    history_step_s: float = Field(default=10.0, ge=1, le=86_400)


class MergeSettings(Section):
    """What it takes for the vehicles' deltas to change a map."""

    # A change must last this long. The default is longer than a pallet stays parked.
    min_age_s: float = Field(default=6 * HOUR_S, ge=0)
    min_vehicles: int = Field(default=2, ge=1)  # A smaller fleet needs only as many as it has.
    min_passes: int = Field(default=2, ge=1)
    interval_s: float = Field(default=600.0, gt=0)
    auto_activate: bool = True
    window_s: float = Field(default=48 * HOUR_S, gt=0, le=366 * 24 * HOUR_S)
    # A merge that changes more cells waits for approval. The default is about 300 m of surface.
    max_changed_cells: int = Field(default=3000, ge=0)
    # This is the distance from a vehicle's pose to its furthest corner.
    vehicle_radius_m: float = Field(default=1.2, ge=0, le=20)

    @model_validator(mode="after")
    def _window_holds_the_age(self) -> Self:
        if self.window_s <= self.min_age_s:
            raise ValueError(
                f"window_s ({self.window_s:g}) must exceed min_age_s ({self.min_age_s:g}); raise window_s"
            )
        return self


class WebhookSettings(Section):
    """Where the opening and closing of alerts is posted, and how failures are retried."""

    url: str | None = Field(default=None, repr=False)
    timeout_s: float = Field(default=5.0, gt=0, le=15)  # A stopping server waits for the attempt.
    retry_s: float = Field(default=1.0, gt=0)  # This is the first pause. It doubles with each failure.
    give_up_after_s: float = Field(default=86_400.0, gt=0)  # This bounds the length of the queue.

    @model_validator(mode="after")
    def _is_http(self) -> Self:
        """Checks the URL here, since the error of a field's own rule would repeat any secret in it."""
        if self.url is not None and not re.fullmatch(r"https?://[^\s/?#]+\S*", self.url):
            raise ValueError("url is not a web address; give http://HOST/PATH or https://HOST/PATH")
        return self


class ServerSettings(Section):
    """All settings of one server."""

    site: Id = "default"
    data_dir: Path | None = None
    host: str = Field(default="127.0.0.1", min_length=1)
    port: int = Field(default=8080, ge=0, le=65535)  # Port 0 means any free port.
    mqtt_port: int = Field(default=1883, ge=0, le=65535)
    allow_plaintext: bool = False
    tls: Path | None = None  # This is a folder of certificates.
    client_certificates: bool = False
    mosquitto_passwords: Path | None = None
    database: str | None = Field(default=None, repr=False)
    broker: str | None = Field(default=None, repr=False)
    vehicle_broker: str | None = None  # This is the broker's URL as vehicles reach it, where that differs.
    alerts: AlertSettings = AlertSettings()
    ingest: IngestSettings = IngestSettings()
    retention: RetentionSettings = RetentionSettings()
    merge: MergeSettings = MergeSettings()
    webhook: WebhookSettings = WebhookSettings()

    @model_validator(mode="after")
    def _keeps_plaintext_on_loopback(self) -> Self:
        if not self.tls and not self.allow_plaintext and not is_loopback(self.host):
            raise ValueError(
                f"host is {self.host!r}, so tokens and passwords would cross the network unencrypted; "
                "give --tls, or add --allow-plaintext if that network is trusted"
            )
        return self

    @model_validator(mode="after")
    def _has_what_access_needs(self) -> Self:
        if self.client_certificates and not self.tls:
            raise ValueError("client_certificates needs TLS; give --tls a folder of certificates")
        if self.mosquitto_passwords and not self.broker:
            raise ValueError("mosquitto_passwords is for an external broker; give --broker, or leave it out")
        return self


def load_settings(
    path: Path | None, flags: Mapping[str, object], environment: Mapping[str, str] = os.environ
) -> ServerSettings:
    """Reads the settings from the file, the environment and the flags. A flag that is None was not given."""
    values = read_yaml(path, "a server settings file") if path else {}
    sources = [str(path)] if path else []
    for name, keys in _variables(environment).items():
        _assign(values, keys, environment[name])
        sources.append(name)
    values |= {key: value for key, value in flags.items() if value is not None}
    return validate(ServerSettings, values, f"settings ({', '.join(sources)})" if sources else "settings")


def _variables(environment: Mapping[str, str]) -> dict[str, list[str]]:
    """Returns the environment variables that are meant as settings, each with its path of keys."""
    found = {}
    for name in sorted(environment):
        keys = name.removeprefix(_PREFIX).lower().split("__")
        if not name.startswith(_PREFIX) or not environment[name] or keys[0] in _NOT_SETTINGS:
            continue
        if len(keys) > 1 or keys[0] in ServerSettings.model_fields:
            found[name] = keys
        elif nearest := difflib.get_close_matches(keys[0], ServerSettings.model_fields, n=1, cutoff=0.8):
            # This is only a warning, since Kubernetes and others put FLEETLOC_ names into the environment.
            log.warning("%s is not a setting; did you mean %s%s?", name, _PREFIX, nearest[0].upper())
    return found


def _assign(values: dict[str, Any], keys: list[str], value: str) -> None:
    for key in keys[:-1]:
        if not isinstance(values.get(key), dict):
            values[key] = {}
        values = values[key]
    values[keys[-1]] = value


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
