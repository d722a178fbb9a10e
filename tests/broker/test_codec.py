import json
from dataclasses import fields, replace

import pytest
from pydantic import TypeAdapter

from cachefleet import load_scenario
from cachefleet.broker.address import Address
from cachefleet.broker.codec import Codec, Rejected
from cachefleet.broker.messages import Announcement, Changes, Placement, Presence, Status, Token
from cachefleet.broker.topics import Topics, escape

TOWN = load_scenario("town")
CODEC = Codec(TOWN)
PLACEMENT = Placement(
    boot=10,
    version=12,
    files=(0, 4, 199),
    sent=5.0,
    started=1.0,
    moves=2,
    note=b"\xff\x00",
    sender=1,
)


@pytest.mark.parametrize(
    "message",
    [
        PLACEMENT,
        Status(
            serial=11,
            version=10,
            settled=True,
            seen=(3,) * len(TOWN.game.regions.neighbours[1]),
            era=0,
            started=1.0,
            sender=1,
        ),
        Presence(boot=10, online=False, started=1.0, planned=True, sender=1),
        Token(placement=PLACEMENT, receiver_boot=20, passes=3, want=0.25, sent=6.0, sender=1),
    ],
)
def test_messages_survive_the_wire(message):
    decoded = CODEC.decode(type(message), 1, CODEC.encode(message))
    decoded.size = 0
    assert decoded == message


def test_a_placement_is_plain_json_with_ranks_from_one():
    sent = json.loads(CODEC.encode(PLACEMENT))
    assert (sent["format"], sent["scenario"], sent["files"]) == (1, TOWN.fingerprint, [1, 5, 200])


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"format": 2}, "unknown format"),
        ({"scenario": "other"}, "another scenario"),
        ({"files": [0]}, "malformed"),
        ({"files": [201]}, "malformed"),
        ({"files": ["1"]}, "malformed"),
        ({"files": [1, 2, 3, 4]}, "over capacity"),
        ({"version": 9}, "malformed"),
        ({"version": 10**30}, "malformed"),
        ({"sent": float("nan")}, "malformed"),
        ({"padding": "x" * 2_000_000}, "oversized"),
    ],
)
def test_a_bad_placement_is_rejected_with_its_reason(change, reason):
    payload = json.dumps(json.loads(CODEC.encode(PLACEMENT)) | change).encode()
    with pytest.raises(Rejected, match=reason):
        CODEC.decode(Placement, 1, payload)


@pytest.mark.parametrize("payload", [b"\xff\xfe", b"null", b"[" * 5000, b'{"format":1', b"{}"])
def test_junk_is_rejected(payload):
    with pytest.raises(Rejected):
        CODEC.decode(Status, 1, payload)


def test_the_topic_names_the_sender_whatever_the_payload_says():
    payload = json.dumps(json.loads(CODEC.encode(PLACEMENT)) | {"sender": 7}).encode()
    assert CODEC.decode(Placement, 1, payload).sender == 1


def test_ids_stay_one_distinct_topic_level():
    ids = ["a/b", "a%2Fb", "+", "#", "$SYS", "..", "a b", "東京", "\0", "x" * 70_000, "x" * 70_001]
    assert len(set(map(escape, ids))) == len(ids)
    for name in ids:
        topic = Topics(name).of("placement", name)
        assert topic.count("/") == 3 and len(topic) < 300 and not set(topic) & set("+#$ \0")


def test_an_address_never_shows_its_password():
    address = Address.parse("mqtts://ann:hunter%402@example.org")
    assert (address.port, address.username, address.password) == (8883, "ann", "hunter@2")
    assert "hunter" not in f"{address} {address!r}"


LARGE = load_scenario("town", requests="zipf", files=1000, capacity=100)
CHANGES = Changes(
    boot=10, version=14, took=(3, 7), dropped=(5,), holds=9, sent=5.0, started=1.0, sender=1
)


@pytest.mark.parametrize("message", [PLACEMENT, CHANGES])
def test_every_field_of_a_cache_is_sent_as_the_schema_has_it_and_carried_over(message):
    header = {each.name: 13 for each in fields(Announcement)}
    header |= {"version": 20, "note": b"\xfb\xff", "annealing": True, "repeat": True, "step": None}
    header |= dict.fromkeys(("sent", "started", "moved_at", "origin"), 0.25) | {"sender": 1}
    more = {"steps": 0, "lacks": ((2, 0),)} if message is CHANGES else {}
    for each in (message, full := replace(message, **header, **more)):
        schema = TypeAdapter(type(each)).dump_json(each, exclude_defaults=True)
        assert CODEC.encode(each).endswith(schema[1:])
    fresh = {"after_request": 0, "origin": 0.0, "repeat": False, "size": 0}
    assert full.carried_to(Announcement) == Announcement(**header | fresh)


def test_changes_go_by_rank_on_the_wire_and_bring_no_shortcut_along():
    codec = Codec(LARGE)
    sent = json.loads(codec.encode(CHANGES))
    assert (sent["took"], sent["dropped"]) == tuple(map(LARGE.files.labels, ((3, 7), (5,))))
    decoded = codec.decode(Changes, 1, json.dumps(sent | {"step": [[1], []]}).encode())
    assert replace(decoded, size=0) == CHANGES


@pytest.mark.parametrize(
    ("wrong", "why"),
    [
        *(({"took": files}, "malformed") for files in ([0], [1001], "ab", list(range(1, 11)))),
        ({"took": [4], "dropped": [4]}, "malformed"),
        ({"steps": 5}, "malformed"),
        ({"lacks": [[1]]}, "malformed"),
        ({"holds": 101}, "over capacity"),
    ],
)
def test_bad_changes_are_rejected(wrong, why):
    codec = Codec(LARGE)
    with pytest.raises(Rejected, match=why):
        codec.decode(Changes, 1, json.dumps(json.loads(codec.encode(CHANGES)) | wrong).encode())
