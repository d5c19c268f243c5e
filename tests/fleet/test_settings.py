import pytest

from fleet.errors import InputError
from fleet.vehicle import VehicleSettings, read_vehicle_file


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("odometri: {}", "unknown setting odometri; did you mean odometry"),
        ("lasers: [{mount: {yawn: 1}}]", r"lasers\.0\.mount\.yawn; did you mean yaw"),
        ("imu: {gyro_sigma: .nan}", r"imu\.gyro_sigma is 'nan'"),
        ("imu: {gyro_sigma: -1}", r"imu\.gyro_sigma is '-1'; it should be greater than 0"),
        ("imu:\n\ttopic: a", "line 2: not valid YAML"),
        ("- 1", "holds no `key: value`"),
        ("", "empty"),
    ],
)
def test_a_bad_setting_is_refused_by_name(tmp_path, text, message):
    (tmp_path / "v.yaml").write_text(text)
    with pytest.raises(InputError, match=message):
        read_vehicle_file(tmp_path / "v.yaml")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_settings_are_read_in_any_usual_encoding(tmp_path, encoding):
    (tmp_path / "v.yaml").write_text("base_frame: châssis\r\n", encoding=encoding)
    assert read_vehicle_file(tmp_path / "v.yaml").base_frame == "châssis"


def test_a_file_of_comments_gives_the_defaults(tmp_path):
    (tmp_path / "v.yaml").write_text("# nothing yet\n")
    assert read_vehicle_file(tmp_path / "v.yaml") == VehicleSettings()
