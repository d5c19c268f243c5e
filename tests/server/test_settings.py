import pytest

from fleet.errors import InputError
from server.settings import ServerSettings, load_settings


def test_flags_beat_the_environment_which_beats_the_file(tmp_path):
    path = tmp_path / "site.yaml"
    path.write_text("port: 1\nmqtt_port: 2\nalerts: {offline_after_s: 3, clear_after_s: 4}")
    environment = {"FLEETLOC_PORT": "5", "FLEETLOC_ALERTS__OFFLINE_AFTER_S": "6"}
    settings = load_settings(path, {"port": 7, "mqtt_port": None}, environment)
    assert (settings.port, settings.mqtt_port) == (7, 2)
    assert (settings.alerts.offline_after_s, settings.alerts.clear_after_s) == (6, 4)


def test_the_variables_of_other_commands_are_not_settings():
    environment = dict.fromkeys(["FLEETLOC_DATA", "FLEETLOC_SERVER", "FLEETLOC_TOKEN"], "x")
    assert load_settings(None, {}, environment) == ServerSettings()


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("FLEETLOC_PORT", "http", "FLEETLOC_PORT.*port is 'http'"),
        ("FLEETLOC_ALERTS__OFLINE_AFTER_S", "3", "did you mean offline_after_s"),
        ("FLEETLOC_ALERTS__OFFLINE_AFTER_S", "nan", "finite"),
        ("FLEETLOC_HOST", "0.0.0.0", "--allow-plaintext"),
    ],
)
def test_a_bad_setting_is_named(name, value, message):
    with pytest.raises(InputError, match=message):
        load_settings(None, {}, {name: value})
