"""The server's settings: flags over environment variables over the YAML file over defaults."""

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
_NOT_SETTINGS = {"data", "server", "token", "ca"}  # The public recordings, and what client commands read.

log = logging.getLogger(__name__)


class AlertSettings(Section):
    # Longer than a Wi-Fi roam and the reconnection that follows it.
    offline_after_s: float = Field(default=10.0, gt=0)
    # Five scans of the slowest scanners in use.
    laser_outage_after_s: float = Field(default=1.0, gt=0)
    # For the odometry and the IMU: many samples of the slowest.
    sensor_outage_after_s: float = Field(default=2.0, gt=0)
    # More than a message's way to the site takes.
    clock_skew_s: float = Field(default=5.0, gt=0)
    # Half an aisle's spare width: a smaller step is a correction.
    jump_m: float = Field(default=0.75, gt=0)
    # Dead reckoning this unsure is close to being lost.
    uncertainty_m: float = Field(default=0.75, gt=0)
    # Beyond the errors of a survey and a pose together.
    reflector_moved_m: float = Field(default=0.08, gt=0)
    # Of a wheel's radius. New wheels are within 1 %.
    wheel_drift_share: float = Field(default=0.022, gt=0)
    # How long a fault must stay away before its alert closes, so that one that flickers is one alert.
    clear_after_s: float = Field(default=2.0, ge=0)


class IngestSettings(Section):
    shared_group: Id | None = None  # Servers with the same name divide the messages between them.


class RetentionSettings(Section):
    full_days: int = Field(default=14, ge=1, le=3650)  # Time to look into an incident after a holiday.
    history_days: int = Field(default=365, ge=0, le=36_500)
    history_step_s: float = Field(default=10.0, ge=1, le=86_400)  # Still shows which aisle was driven.


class MergeSettings(Section):
    min_age_s: float = Field(default=6 * HOUR_S, ge=0)  # Longer than a pallet stays parked.
    min_vehicles: int = Field(default=2, ge=1)  # Capped by the number of vehicles on the map.
    min_passes: int = Field(default=2, ge=1)
    interval_s: float = Field(default=600.0, gt=0)
    auto_activate: bool = True
    window_s: float = Field(default=48 * HOUR_S, gt=0, le=366 * 24 * HOUR_S)
    max_changed_cells: int = Field(default=3000, ge=0)  # About 300 m of surface.
    vehicle_radius_m: float = Field(default=1.2, ge=0, le=20)  # From a vehicle's pose to its furthest corner.

    @model_validator(mode="after")
    def _window_holds_the_age(self) -> Self:
        if self.window_s <= self.min_age_s:
            raise ValueError(
                f"window_s ({self.window_s:g}) must exceed min_age_s ({self.min_age_s:g}); raise window_s"
            )
        return self


class WebhookSettings(Section):
    url: str | None = Field(default=None, repr=False)
    timeout_s: float = Field(default=5.0, gt=0, le=15)  # A stopping server waits for the attempt.
    retry_s: float = Field(default=1.0, gt=0)  # The first pause; it doubles with each failure.
    give_up_after_s: float = Field(default=86_400.0, gt=0)  # Bounds the queue.

    @model_validator(mode="after")
    def _is_http(self) -> Self:
        """Not a rule of the field, whose error would repeat a URL that may hold a secret."""
        if self.url is not None and not re.fullmatch(r"https?://[^\s/?#]+\S*", self.url):
            raise ValueError("url is not a web address; give http://HOST/PATH or https://HOST/PATH")
        return self


class ServerSettings(Section):
    site: Id = "default"
    data_dir: Path | None = None
    host: str = Field(default="127.0.0.1", min_length=1)
    port: int = Field(default=8080, ge=0, le=65535)  # 0: any free port
    mqtt_port: int = Field(default=1883, ge=0, le=65535)
    allow_plaintext: bool = False
    tls: Path | None = None  # A folder of certificates.
    client_certificates: bool = False
    mosquitto_passwords: Path | None = None
    database: str | None = Field(default=None, repr=False)
    broker: str | None = Field(default=None, repr=False)
    vehicle_broker: str | None = None  # The broker's URL as vehicles reach it, where that differs.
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
    """Flags that are None were not given."""
    values = read_yaml(path, "a server settings file") if path else {}
    sources = [str(path)] if path else []
    for name, keys in _variables(environment).items():
        _assign(values, keys, environment[name])
        sources.append(name)
    values |= {key: value for key, value in flags.items() if value is not None}
    return validate(ServerSettings, values, f"settings ({', '.join(sources)})" if sources else "settings")


def _variables(environment: Mapping[str, str]) -> dict[str, list[str]]:
    """The key path of each variable that is meant as a setting."""
    found = {}
    for name in sorted(environment):
        keys = name.removeprefix(_PREFIX).lower().split("__")
        if not name.startswith(_PREFIX) or not environment[name] or keys[0] in _NOT_SETTINGS:
            continue
        if len(keys) > 1 or keys[0] in ServerSettings.model_fields:
            found[name] = keys
        elif nearest := difflib.get_close_matches(keys[0], ServerSettings.model_fields, n=1, cutoff=0.8):
            # Not refused: Kubernetes and others put their own FLEETLOC_ names into the environment.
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
