"""Files as spreadsheets and editors save them give the clean file's result, or name the cause."""

import math

import pytest

from edge.inputs.recording import open_recording
from fleet.errors import InputError
from fleet.maps.load import load_map
from fleet.maps.survey import read_survey
from fleet.vehicle import read_vehicle_file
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
        "t x y z qx qy qz qw\nms mm mm mm\n60500 1500 -2000 0 0 0 0 1\n",
        "#timestamp [ns],p_x [m],p_y [m],p_z [m],q_w [],q_x [],q_y [],q_z []\n60.5e9,1.5,-2,0,1,0,0,0\n",
        "# columns: t x_cm y_cm z qw qx qy qz\n60.5 150 -200 0 1 0 0 0\n",
        "1970-01-01T00:01:00.5Z 1.5 -2 0 0 0 0 1\n",
    ],
)
def test_a_trajectory_reads_the_same(saved, text):
    assert read_tum(saved("track.tum", text)).tolist() == [pytest.approx([60.5, 1.5, -2, 0])]


@pytest.mark.parametrize(
    ("text", "cause"),
    [("1 0 0 0 0 0 0 0\n", "has length 0"), ("t x (yd) y (yd) z qx qy qz qw\n1 0 0 0 0 0 0 1\n", "in 'yd'")],
)
def test_a_trajectory_that_would_be_misread_names_the_cause(saved, text, cause):
    with pytest.raises(InputError, match=cause):
        read_tum(saved("track.tum", text))


def test_ids_that_look_the_same_are_the_same_and_a_guessed_encoding_is_told(tmp_path, caplog):
    text = "id,x,y\nSu\u0308d\xa01,0,0\n".encode() + "Süd 2,1,1\n".encode("cp1252")
    (tmp_path / "survey.csv").write_bytes(text)
    assert [each.id for each in read_survey(tmp_path / "survey.csv")] == ["Süd 1", "Süd 2"]
    assert "read as Windows-1252" in caplog.text


def test_a_heading_may_be_in_words_and_a_misnamed_one_is_told(saved, caplog):
    (fix,) = open_recording(saved("pose.csv", "t,x,y,yaw,Sigma XY (cm),sd_yaw\n1,0,0,0,5,0.1\n").parent)
    assert fix.sigma_m == pytest.approx(0.05)
    assert "not using the column 'sd_yaw'; if it holds one of sigma_yaw" in caplog.text


def test_a_unit_in_a_wheels_heading_is_converted(saved):
    wheels = "wheels: {kind: differential, names: [l, r], unit: metres, readings: rate, track_m: 1}"
    settings = read_vehicle_file(saved("vehicle.yaml", wheels))
    (row,) = open_recording(saved("wheels.csv", "t,l (mm/s),r\n1,500,0.5\n").parent, settings)
    assert row.readings == (0.5, 0.5)


@pytest.mark.parametrize(("end", "rows"), [("30,0,0,1.25", 31), ("30,0,0,1.", 30), ("30,0", 30)])
def test_a_last_row_without_its_line_end_is_read_unless_it_is_cut_short(saved, caplog, end, rows):
    text = "t,x,y,yaw\n" + "".join(f"{t},0,0,1.25\n" for t in range(30)) + end
    assert [each.pose.yaw for each in open_recording(saved("pose.csv", text).parent)] == [1.25] * rows
    assert ("cut short" in caplog.text) == (rows == 30)


def test_a_leading_zero_in_yaml_is_not_octal(saved):
    assert read_vehicle_file(saved("vehicle.yaml", "particles: {beams: 0500}")).particles.beams == 500


def test_no_break_spaces_in_yaml_are_spaces(saved):
    assert read_vehicle_file(saved("vehicle.yaml", "imu:\n\xa0\xa0delay_s:\xa00.5\n")).imu.delay_s == 0.5


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("imu:\n\tdelay_s: 1\n", "line 2: .*a tab"),
        ("imu:\n  delay_s:\n", "imu.delay_s has no value"),
        ("imu: {dealy_s: 1}\n", "imu.dealy_s; did you mean delay_s"),
        ("imu: {scale: 2}\nimu: {delay_s: 1}\n", "line 2: .*'imu' is given twice"),
        ("imu: {mount: {x: 0,25}}\n", "imu.mount holds 25 without a name; write decimals with a point"),
        ("imu: {mount: {x: 0,05}}\n", "imu.mount holds 05 without a name"),
        ("imu: {mount: {yaw: 90}}\n", "imu.mount.yaw is '90'; it should be in radians"),
        ("lasers: [{range_min_m: 30, range_max_m: 1}]\n", "range_min_m is 30; it should be under"),
        ("imu: {delay_s: .nan}\n", "imu.delay_s is 'nan'"),
        ("imu: {delay_s: 60}\n", "imu.delay_s is '60'.* 5"),
    ],
)
def test_a_faulty_vehicle_file_names_the_cause(saved, text, cause):
    with pytest.raises(InputError, match=cause):
        read_vehicle_file(saved("vehicle.yaml", text))


@pytest.mark.parametrize(
    ("before", "whole", "cuts"),
    [
        (["7.251", "7.250", "12.003", "9.114", "8.127"], "7.251", ["7.25", "7.", "7", ""]),
        (["9950", "10350", "10750", "11150", "11550"], "11950", ["1195", "11", "1"]),
        ([repr(1 + n / 7.1) for n in range(1, 30)], "2.718281828459045", ["2.718", "2", "2.7e"]),
        (["1.25"] * 30, "1.25", ["1.2", "1"]),
    ],
)
def test_a_cut_in_the_last_cell_is_told_by_the_rows_before(saved, caplog, before, whole, cuts):
    text = "t,range\n" + "".join(f"{t},{each}\n" for t, each in enumerate(before)) + f"{len(before)},"
    for end in (whole, *cuts):
        caplog.clear()
        rows = len(list(open_recording(saved("range.csv", text + end).parent)))
        assert (rows - len(before), "cut short" in caplog.text) == ((1, False) if end == whole else (0, True))


@pytest.mark.parametrize(
    "column",
    [
        ["0.25", "0.31", "0.47", "0.52", "0.68", "0.7"],  # A spreadsheet drops trailing zeros.
        [*(f"0.{n}1" for n in range(10, 40)), "0.4"],
        [*["0.125"] * 30, "0"],
        ["63900", "64300", "64700", "65100", "65500", "364"],  # A counter wraps,
        ["104", "103", "102", "101", "100", "99"],  # or runs backwards.
    ],
)
def test_a_whole_file_without_its_last_line_end_is_read_whole_and_quietly(saved, caplog, column):
    text = "t,vx,wz\n" + "\n".join(f"{t},1,{each}" for t, each in enumerate(column))
    read = [each.wz for each in open_recording(saved("odometry.csv", text).parent)]
    assert (read, caplog.text) == (list(map(float, column)), "")


@pytest.mark.parametrize("end", ["4.125", "4.1"])
def test_a_survey_keeps_a_last_row_that_looks_cut_and_says_so(saved, caplog, end):
    text = "id,x,y\n" + "".join(f"R{n},{n}.500,2.375\n" for n in range(5)) + f"Z,9.000,{end}"
    assert read_survey(saved("survey.csv", text))[-1].y == float(end)
    assert ("line 7, the last, looks cut short at '4.1'" in caplog.text) == (end == "4.1")


@pytest.mark.parametrize("end", ["0.8000", "0.8", "0.8\n", "0.8 # typed"])
def test_a_trajectory_that_looks_cut_says_so(saved, caplog, end):
    text = "# t x y z qx qy qz qw\n" + "".join(f"{t} 0 0 0 0 0 0.6000 0.8000\n" for t in range(5))
    assert len(read_tum(saved("track.tum", f"{text}5 0 0 0 0 0 0.6000 {end}"))) == 6
    assert ("line 7, the last, looks cut short" in caplog.text) == (end == "0.8")


@pytest.mark.parametrize(
    ("end", "fixes"),
    [
        ("$GPGGA,120001,4800.0,N,01130.0,E,1,9,0.95,0,M,0,M,,", 2),
        ("$GPGGA,120001,4800.0,N,01130.0,E,1,9,0.9", 1),
        ("$GPGSA,A,3,04*3", 1),
        ("$GPG", 1),
    ],
)
def test_a_cut_nmea_log_is_told_even_without_checksums(saved, caplog, end, fixes):
    log = saved("gnss.nmea", "$GPGGA,120000,4800.0,N,01130.0,E,1,9,0.95,0,M,0,M,,\n" + end)
    assert [each.hdop for each in open_recording(log.parent)] == [0.95] * fixes
    assert ("cut short" in caplog.text) == (fixes == 1)


def test_a_wheels_name_finds_its_column_however_its_accents_are_stored(saved):
    wheels = "wheels: {kind: differential, names: [a\u0308, r], unit: metres, readings: rate, track_m: 1}"
    settings = read_vehicle_file(saved("vehicle.yaml", wheels))
    (row,) = open_recording(saved("wheels.csv", "t,\xe4 (mm/s),r\n1,500,0.5\n").parent, settings)
    assert row.readings == (0.5, 0.5)


@pytest.mark.parametrize(
    ("name", "given", "cause"),
    [
        ("odom.csv", ".", "holds odom.csv, but no file of a recording; name each .* odometry.csv"),
        ("monday/odometry.csv", ".", "holds no recording itself; give one that is in it, such as monday"),
        ("run.bag", ".", "such as run.bag"),
        ("notes.pdf", ".", "holds no recording; give a ROS 1 bag"),
        ("run.zip", "run.zip", "an archive; unpack it"),
        ("run.tar.gz", "run.tar.gz", "an archive; unpack it"),
    ],
)
def test_what_is_nearly_a_recording_names_the_way_out(tmp_path, name, given, cause):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("t,vx,wz\n0,1,0\n")
    with pytest.raises(InputError, match=cause):
        open_recording(tmp_path / given)


def test_a_workbook_or_an_image_is_called_by_its_name(saved):
    with pytest.raises(InputError, match="a workbook; give a reflector survey, saved as CSV"):
        read_survey(saved("survey.xlsx", "PK\3\4\0"))
    with pytest.raises(InputError, match=r"an image; give a .flmap file or a ROS map YAML$"):
        load_map(saved("hall.pgm", "P5 1 1 255\n\0"))
