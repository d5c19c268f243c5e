import json
import math
from functools import reduce
from operator import xor

import pytest
from scipy.spatial.transform import Rotation

from edge.inputs.bag_writer import write_bag
from edge.inputs.outages import parse_outage, with_outages
from edge.inputs.recording import open_recording
from edge.measurements import as_sent
from fleet.backports import datetime_from_iso
from fleet.errors import InputError
from fleet.vehicle import VehicleSettings

WHEELS = {"kind": "tricycle", "names": ["drive"], "unit": "metres", "readings": "total", "wheelbase_m": 1}
EVERY_SENSOR = {
    "imu.csv": "t,gz,roll,pitch,yaw\n101,0.1,0.01,0.02,1\n",
    "wheels.csv": "t,drive,steer\n101.1,5,0.25\n",
    "command.csv": "t,vx,wz\n101.2,1,0.5\n",
    "gnss.csv": "t,lat,lon,sigma\n101.3,48,11,2\n",
    "pose.csv": "t,x,y,yaw,sigma_xy,sigma_yaw\n101.4,1,2,3,0.5,0.25\n",
    "range.csv": "t,range\n101.5,2.5\n",
}


def read(folder, files, **settings):
    for name, text in files.items():
        (folder / name).write_bytes(text if isinstance(text, bytes) else text.encode())
    recording = open_recording(folder, VehicleSettings(**settings))
    return list(recording), recording.counters


def test_files_are_merged_by_time_with_mount_delay_and_scale_applied(tmp_path):
    files = {
        "odometry.csv": "t,vx,wz\n0,1,0\n2,1,0\n",
        "landmarks.csv": "t,id,range,bearing\n1,a,2,0.1\n1,,3,\n",
        "range.csv": "t,range\n1,1\n",
    }
    landmarks = {"mount": {"x": 0.2, "yaw": 1}, "delay_s": 0.25, "scale": 2}
    (first, seen, last), _ = read(tmp_path, files, landmarks=landmarks, rangefinder={"enabled": False})
    assert (first.stamp, seen.stamp, seen.time, last.stamp, seen.position) == (0, 1, 0.75, 2, (0.2, 0, 0))
    assert seen.readings[0] == ("a", 4, pytest.approx(1.1))
    assert math.isnan(seen.readings[1].bearing_rad)


def test_the_attitude_becomes_the_vehicles_and_a_heading_keeps_its_own_delay(tmp_path):
    sensor = Rotation.from_euler("xyz", [0.1, -0.2, 2]) * Rotation.from_euler("xyz", [1.5, 0.3, -1])
    files = {"imu.csv": "t,roll,pitch,yaw\n5," + ",".join(map(str, sensor.as_euler("xyz")))}
    mount = {"roll": 1.5, "pitch": 0.3, "yaw": -1}
    (tilt, heading), _ = read(tmp_path, files, imu={"mount": mount}, heading={"delay_s": 0.5})
    assert (*tilt.attitude[:2], heading.attitude[2], heading.time) == pytest.approx((0.1, -0.2, 2, 4.5))
    (compass,), _ = read(tmp_path, {"imu.csv": "t,yaw\n1,1\n"}, heading={"mount": {"yaw": 0.25}})
    assert compass.attitude[2] == pytest.approx(0.75)


@pytest.mark.parametrize("encoding", ["utf-16", "cp1252", "utf-8-sig"])
def test_a_spreadsheets_export_is_read(tmp_path, encoding):
    text = "Run 4\r\nT;X (mm);Y (mm);Yaw [°]\r\n\r\n2024-05-01 10:00:00.5;1500,5;0;90\r\n"
    (fix,), counters = read(tmp_path, {"Pose.CSV": text.encode(encoding)})
    assert (fix.stamp, *fix.pose) == pytest.approx((1714557600.5, 1.5005, 0, math.pi / 2), abs=1e-6)
    assert not counters


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("wheels.csv", "t,left\n1,2\n", "--config"),
        ("pose.csv", "t,x,y\n1,2,3\n", "no column yaw"),
        ("range.csv", "t,range\n1,far\n", "line 2: range is 'far'"),
        ("range.csv", "t,range\n1.7e12,1\n1.8e12,1\n", r"t \(ms\)"),
        ("range.csv", "t,range\n" + "".join(f"{99 - t},1\n" for t in range(50)), "oldest first"),
        ("gnss.nmea", "words\n", "no position sentences"),
    ],
)
def test_a_file_that_cannot_be_used_is_refused(tmp_path, name, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, {name: text})


def test_every_sensor_survives_a_bag_and_can_be_dropped(tmp_path):
    written, _ = read(tmp_path, EVERY_SENSOR, wheels=WHEELS)
    settings = VehicleSettings(wheels=WHEELS, pose={"topic": "pose"}, command={"topic": "cmd_vel"})
    write_bag(tmp_path / "bag", ((each.time, each) for each in written), settings.wheels)
    for before, after in zip(written, open_recording(tmp_path / "bag", settings), strict=True):
        for field in before.__slots__:
            assert getattr(after, field) == pytest.approx(getattr(before, field), nan_ok=True)
        assert len(list(with_outages(written, [parse_outage(before.kind)]))) == len(written) - 1
    assert {each.kind for each in open_recording(tmp_path / "bag")} == {"imu", "gnss", "laser"}


def test_nmea_crosses_midnight_and_skips_a_wrong_checksum(tmp_path):
    bodies = [
        "GAGGA,235958,4800.0,S,01130.0,W,4,9,0.7,0,M,0,M,,",
        "GNRMC,235959,A,4800.0,S,01130.0,W,0,0,311223,,,D",
        "BDGGA,000000,4800.0,S,01130.0,W,5,9,1.5,0,M,0,M,,",
        "GPGGA,000001,4800.0,S,01130.0,W,0,0,,0,M,0,M,,",
    ]
    lines = [f"${each}*{reduce(xor, each.encode()):02X}\r\n" for each in bodies]
    fixes, counters = read(tmp_path, {"gnss.nmea": "".join(lines) + lines[2].replace("48", "49")})
    assert [(each.stamp - 1704067200, each.quality) for each in fixes] == [(-2, 4), (-1, 2), (0, 5)]
    assert (fixes[0].lat, fixes[0].lon, fixes[0].hdop, counters) == (-48, -11.5, 0.7, {"bad_messages": 1})


def read_nmea(folder, *bodies, **settings):
    lines = [f"${each}*{reduce(xor, each.encode()):02X}\r\n" for each in bodies]
    return read(folder, {"gnss.nmea": "".join(lines)}, **settings)


def test_a_combined_gns_fix_outlasts_the_sentences_of_its_constellations(tmp_path):
    bodies = ["GNGNS,120000,4800.0,N,01130.0,E,DAN,14,0.9,520.5,47.5,,", "GPGNS,120000,,,,,,7,,,,5.2,23"]
    (fix,), counters = read_nmea(tmp_path, *bodies, "GLGNS,120000,,,,,A,7,,,,3.0,23")
    assert (fix.lat, fix.lon, fix.quality, fix.alt, counters) == (48, 11.5, 2, 568, {})


@pytest.mark.parametrize(
    ("sentence", "degrees", "bad"),
    [
        ("GPHDT,30.0,T", 50, 0),
        ("GNTHS,30.0,A", 50, 0),
        ("GNTHS,30.0,V", math.nan, 0),
        ("GPHDT,,T", math.nan, 0),
        ("GPHDT,400,T", math.nan, 1),
    ],
)
def test_a_true_heading_becomes_the_yaw_of_the_fix_before_it(tmp_path, sentence, degrees, bad):
    first, second = (f"GPGGA,12000{k},4800.0,N,01130.0,E,4,9,0.7,0,M,0,M,," for k in (0, 1))
    fixes, counters = read_nmea(tmp_path, first, sentence, second, gnss={"mount": {"yaw": math.radians(10)}})
    assert [math.degrees(each.yaw) for each in fixes] == pytest.approx([degrees, math.nan], nan_ok=True)
    assert counters["bad_messages"] == bad


def test_a_height_is_read_from_a_csv_file(tmp_path):
    (fix,), _ = read(tmp_path, {"gnss.csv": "t,lat,lon,alt (ft)\n1,48,11,1000\n"})
    assert fix.alt == pytest.approx(304.8)


@pytest.mark.parametrize("name", ["nmea-rtk", "telit-he910", "ublox-zed-f9p-nmea"])
def test_nmea_agrees_with_gpsd(data, tmp_path, name):
    fixes, counters = read(tmp_path, {"gnss.nmea": (data / f"nmea/{name}.log").read_bytes()})
    lines = (data / f"nmea/{name}.log.chk").read_text().splitlines()
    reports = [json.loads(each) for each in lines if '"TPV"' in each and '"lat"' in each and '"time"' in each]
    expected = {round(datetime_from_iso(each["time"]).timestamp(), 2): each for each in reports}
    assert [round(each.stamp, 2) for each in fixes] == list(expected)
    assert counters["bad_stamps"] == (name == "telit-he910")  # Its second stamp is 0.3 s before its first.
    for fix, report in zip(map(as_sent, fixes), expected.values(), strict=True):
        assert (fix.lat, fix.lon) == pytest.approx((report["lat"], report["lon"]), abs=1e-8)
        if not math.isnan(fix.alt):  # The Telit does not state the geoid's height.
            assert fix.alt == pytest.approx(report["altMSL" if "telit" in name else "altHAE"], abs=1e-3)
    assert not math.isnan(fixes[-1].alt)
    assert not counters["bad_messages"]
