"""Files as spreadsheets and editors save them give the clean file's result, or name the cause."""

import math

import pytest

from edge.inputs.recording import open_recording
from edge.settings import read_vehicle_file
from fleet.errors import InputError
from fleet.maps.survey import read_survey
from fleetloc.evaluation.tum import read_tum


@pytest.fixture
def saved(tmp_path):
    def save(name, text):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return save


@pytest.mark.parametrize(
    "text",
    [
        "id,x,y\n-,mm,[mm]\nA,1200,500\n",
        "```csv\nid,x,y\nA,1.200,0.5\n```\n",
        "id;x;y\nA;1,200;0,5\n",
        'id,x,y\nA,"1,200","0,5"\n',
    ],
)
def test_a_survey_reads_the_same(saved, text):
    (reflector,) = read_survey(saved("survey.csv", text))
    assert (reflector.x, reflector.y) == pytest.approx((1.2, 0.5))


@pytest.mark.parametrize("text", ['id,x,y\nA,"1,200",500\n', "id;x;y\nA;1.200;0,5\n"])
def test_what_may_be_thousands_is_not_taken_for_a_decimal(saved, text):
    with pytest.raises(InputError, match=r"line 2: x is '1.200'.*thousands"):
        read_survey(saved("survey.csv", text))


def test_a_recording_does_not_take_thousands_for_a_decimal(saved):
    with pytest.raises(InputError, match="thousands"):
        list(open_recording(saved("range.csv", "t;range\n1;1.200\n2,5;1.300\n").parent))


def test_a_file_with_only_its_header_is_named(saved, caplog):
    saved("imu.csv", "t,gz\n")
    assert len(list(open_recording(saved("range.csv", "t,range\n1,2\n").parent))) == 1
    assert "imu.csv: holds no reading" in caplog.text


def test_a_row_of_units_applies_to_a_recording(saved):
    (fix,) = open_recording(saved("pose.csv", "t,x,y,yaw\nms,mm,mm,deg\n1500,2000,0,90\n").parent)
    assert (fix.stamp, *fix.pose) == pytest.approx((1.5, 2, 0, math.pi / 2))


@pytest.mark.parametrize(
    "text",
    [
        "60,5;1,5;-2;0;0;0;0;1\n",
        "60,5\t1,5\t-2\t0\t0\t0\t0\t1\n",
        "60.5, 1.5, -2, 0, 0, 0, 0, 1\n",
        "Drive 3, hall B\n\nTime X Y Z QX QY QZ QW\n60.5 1.5 -2 0 0 0 0 1\n",
        "# t_ms x (mm) y [mm] z qx qy qz qw\n60500 1500 -2000 0 0 0 0 1\n",
        "1970-01-01T00:01:00.5Z 1.5 -2 0 0 0 0 1\n",
    ],
)
def test_a_trajectory_reads_the_same(saved, text):
    assert read_tum(saved("track.tum", text)).tolist() == [pytest.approx([60.5, 1.5, -2, 0])]


def test_no_break_spaces_in_yaml_are_spaces(saved):
    assert read_vehicle_file(saved("vehicle.yaml", "imu:\n\xa0\xa0delay_s:\xa00.5\n")).imu.delay_s == 0.5


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("imu:\n\tdelay_s: 1\n", "line 2: .*a tab"),
        ("imu:\n  delay_s:\n", "imu.delay_s has no value"),
        ("imu: {dealy_s: 1}\n", "imu.dealy_s; did you mean delay_s"),
        ("imu: {delay_s: .nan}\n", "imu.delay_s is 'nan'"),
        ("imu: {delay_s: 60}\n", "imu.delay_s is '60'.* 5"),
    ],
)
def test_a_faulty_vehicle_file_names_the_cause(saved, text, cause):
    with pytest.raises(InputError, match=cause):
        read_vehicle_file(saved("vehicle.yaml", text))
