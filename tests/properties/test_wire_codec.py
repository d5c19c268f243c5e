import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fleet.maps.cells import means
from fleet.maps.delta import MapDelta
from fleet.states import State
from fleet.wire.commands import Action, Command
from fleet.wire.delivery import Envelope, Receipt
from fleet.wire.message import MAX_PAYLOAD_BYTES, MAX_TIME_S, VERSION, WireError
from fleet.wire.reports import Health, PoseBatch, PoseRow, SensorHealth
from fleet.wire.topics import parse_topic, up_topic
from tests.properties.strategies import cell_sets


def within(limit):
    return st.floats(-limit, limit)


ids = st.text("abzAZ09_-", min_size=1, max_size=64)
tokens = st.binary(min_size=8, max_size=8).map(bytes.hex)
times, counts, states = st.floats(0, MAX_TIME_S), st.integers(0, 2**63 - 1), st.sampled_from(State)
names = st.text(st.characters(codec="utf-8", exclude_characters="\0"), max_size=40)
rows = st.builds(
    PoseRow,
    *(times, within(1e8), within(1e8), within(3.1416)),
    *(st.tuples(*[within(1e30)] * 6), st.tuples(*[within(1e30)] * 3)),
    *(states, st.floats(0, 1), st.integers(0, 2**31 - 1)),
)
sensors = st.lists(st.builds(SensorHealth, kind=names, name=names, last=times), max_size=3)
poses = st.tuples(within(1e7), within(1e7), within(7))
messages = st.one_of(
    st.builds(PoseBatch, poses=st.lists(rows, min_size=1, max_size=4), map=st.none() | ids),
    st.builds(Health, t=times, started=times, state=states, reason=names, sensors=sensors),
    st.builds(Command, id=tokens, action=st.sampled_from(Action), map=ids, pose=poses),
    st.builds(Envelope, stream=tokens, seq=counts, sent=times, data=st.binary()),
)


def amended(message, **fields):
    line, newline, data = message.encode().partition(b"\n")
    return json.dumps(json.loads(line) | fields).encode() + newline + data


@given(messages, st.integers(VERSION + 1, 2**70))
def test_a_message_survives_exactly_with_unknown_fields_but_not_as_a_newer_version(message, newer):
    assert len(message.encode()) <= MAX_PAYLOAD_BYTES
    assert message.decode(message.encode()) == message
    assert message.decode(amended(message, added_later=[1, {"a": None}])) == message
    with pytest.raises(WireError) as refusal:
        message.decode(amended(message, v=newer))
    assert refusal.value.cause == "unknown_version"


@settings(max_examples=40)
@given(messages, st.floats(0, 1))
def test_a_line_that_is_cut_short_is_never_taken_for_a_message(message, share):
    line = message.encode().partition(b"\n")[0]
    with pytest.raises(WireError):
        message.decode(line[: int(share * (len(line) - 1))])


@given(tokens, st.lists(st.integers(0, 40) | counts))
def test_receipts_cover_exactly_what_was_stored(stream, seqs):
    receipts = [Receipt.decode(each.encode()) for each in Receipt.covering(stream, seqs)]
    covered = [seq for each in receipts for first, last in each.ranges for seq in range(first, last + 1)]
    assert covered == sorted(set(seqs))


@settings(max_examples=30)
@given(ids, ids)
def test_a_topic_names_its_own_vehicle(site, vehicle):
    assert parse_topic(up_topic(site, vehicle, "poses")) == (site, vehicle, "poses")


@settings(max_examples=50)
@given(cell_sets(), st.integers(0, 2**32))
def test_a_delta_keeps_its_counts_exactly_and_its_means_to_a_tenth_of_a_millimetre(cells, seed):
    passes = np.random.default_rng(seed).integers(0, 256, (len(cells), 4), np.uint8)
    got = MapDelta.from_bytes(MapDelta(cells, passes[:, 0], passes[:, 1], passes[:, 2:]).to_bytes())
    assert np.array_equal(np.column_stack([got.occupied_passes, got.free_passes, got.seconds]), passes)
    assert np.array_equal(got.cells[["ix", "iy", "count"]], cells[["ix", "iy", "count"]])
    assert means(got.cells) == pytest.approx(means(cells), abs=1e-4, rel=0)
    assert got.cells["cov"] == pytest.approx(cells["cov"], abs=2e-5)
