import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fleet.errors import InputError
from fleet.mqtt import Broker, parse_broker_url
from fleet.states import State
from fleet.wire.delivery import MAX_RECEIPT_RANGES, Envelope, Receipt
from fleet.wire.link import Link, read_link, write_link
from fleet.wire.message import MAX_PAYLOAD_BYTES, WireError
from fleet.wire.reports import DeltaReport, PoseBatch
from fleet.wire.topics import check_id, parse_topic, up_topic

STREAM = "0123456789abcdef"
POSES = b'{"v":1,"poses":[[1700000000.000001,1.5,-2,0.25,[1,0,0,1,0,1],[1,0,0],"localized",0.9,3]]}'


def test_a_pose_batch_reads_as_documented():
    (row,) = PoseBatch.decode(POSES).poses
    assert row[:4] == (1700000000.000001, 1.5, -2, 0.25)
    assert (row.state, row.match, row.epoch) == (State.LOCALIZED, 0.9, 3)


@given(st.binary(max_size=200))
def test_nested_binary_data_comes_back_unchanged(data):
    report = DeltaReport(t=1.0, map="hall", map_version=1, data=b"\n" + data)
    sent = Envelope(stream=STREAM, seq=1, sent=2.0, data=report.encode())
    assert DeltaReport.decode(Envelope.decode(sent.encode()).data) == report


@given(st.lists(st.integers(0, 60)))
def test_receipts_cover_exactly_the_numbers_given(seqs):
    ranges = [span for receipt in Receipt.covering(STREAM, seqs) for span in receipt.ranges]
    assert [seq for first, last in ranges for seq in range(first, last + 1)] == sorted(set(seqs))


def test_scattered_numbers_are_split_over_receipts():
    receipts = Receipt.covering(STREAM, range(0, 2 * MAX_RECEIPT_RANGES + 2, 2))
    assert [len(each.ranges) for each in receipts] == [MAX_RECEIPT_RANGES, 1]


@pytest.mark.parametrize(
    ("payload", "cause"),
    [
        (b"", "malformed"),
        (b"\xff\x00", "malformed"),
        (POSES.replace(b"1.5", b"NaN"), "malformed"),
        (POSES.replace(b"1.5", b"1e999"), "malformed"),
        (POSES.replace(b"localized", b"fine"), "malformed"),
        (POSES.replace(b'"v":1', b'"v":2'), "unknown_version"),
        (POSES + b" " * MAX_PAYLOAD_BYTES, "oversized"),
    ],
    ids=["empty", "binary", "nan", "infinite", "state", "newer", "large"],
)
def test_an_unusable_payload_is_refused_with_its_cause(payload, cause):
    with pytest.raises(WireError) as refusal:
        PoseBatch.decode(payload)
    assert refusal.value.cause == cause


def test_a_field_from_a_newer_peer_is_ignored():
    extended = json.dumps(json.loads(POSES) | {"floor": 2}).encode()
    assert PoseBatch.decode(extended) == PoseBatch.decode(POSES)


def test_a_topic_gives_the_identity():
    assert parse_topic(up_topic("plant", "agv-1", "poses")) == ("plant", "agv-1", "poses")


@pytest.mark.parametrize("text", ["", "a/b", "+", "#", "a.b", "a b", "a\n", "é", "a" * 65])
def test_an_id_that_could_change_a_topic_is_refused(text):
    with pytest.raises(InputError, match="vehicle id"):
        check_id(text, "vehicle id")


def test_a_link_file_is_private_and_gives_the_login(tmp_path):
    path = tmp_path / "a.link"
    write_link(
        path, Link(broker="mqtt://127.0.0.1:1884", site="s", vehicle="007", username="u", password="p")
    )
    assert path.stat().st_mode & 0o077 == 0
    assert read_link(path).vehicle == "007"
    assert read_link(path).login() == Broker("127.0.0.1", 1884, "u", "p")


def test_a_newer_link_file_is_refused(tmp_path):
    (tmp_path / "a.link").write_text("format: 2\n")
    with pytest.raises(InputError, match="upgrade fleetloc"):
        read_link(tmp_path / "a.link")


def test_a_bad_broker_url_is_refused_without_showing_its_password():
    with pytest.raises(InputError, match="give a URL") as refusal:
        parse_broker_url("http://user:secret@127.0.0.1")
    assert "secret" not in str(refusal.value)
