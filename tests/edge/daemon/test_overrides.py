"""Which overrides are obeyed, and which come back, with no process and no broker."""

import contextlib
import json

import pytest
from cryptography.hazmat.primitives.serialization import load_pem_private_key

from tests.roads import NOON, site_of
from ttp_edge.core.checkpoint import layout_of
from ttp_edge.daemon.sign_outputs import SignOutputs
from ttp_edge.errors import InputError, RefusedError
from ttp_edge.mqtt.overrides import MARK, signed
from ttp_edge.mqtt.payloads import Override, encode
from ttp_edge.site import schema
from ttp_edge.store.database import SignRow, Store
from ttp_edge.updates import orders

(PEM, PUBLIC), (OTHER_PEM, OTHER_PUBLIC) = orders.new_key(), orders.new_key()
KEY, OTHER_KEY = (load_pem_private_key(pem, None) for pem in (PEM, OTHER_PEM))
FOG = Override(NOON, NOON + 600, ["Fog"])
GOOD = signed(FOG, "test", "gantry", KEY.sign)


def started(folder, now=NOON, key=None, sign="allow_override = true", kept=True, knows_time=lambda: True):
    trust = {"top": "signed_overrides = true", "rest": f'[updates]\npublic_key = "{key}"'} if key else {}
    site, state = site_of(folder, sign=sign, **trust), folder if kept else None
    signs = SignOutputs(site, folder, lambda: now, lambda *_: None, None, lambda *_: None, state, knows_time)
    signs.overrides.load(None, now)
    signs.start()
    return signs


def face(signs):
    return signs.boards["gantry"].message.lines


def shown_then_stopped(folder, payload, **options):
    signs = started(folder, **options)
    signs.override("gantry", payload, False)
    assert face(signs) == ["FOG"]
    signs.stop("the gateway stopped")


@pytest.mark.parametrize(
    ("payload", "why"),
    [
        (encode(FOG), "must be signed"),
        (signed(FOG, "test", "gantry", OTHER_KEY.sign), "does not hold"),
        (GOOD.replace(b"Fog", b"Ice"), "does not hold"),
        (GOOD[:30], "does not hold"),
        (signed(FOG, "elsewhere", "gantry", KEY.sign), "is for sign"),
        (signed(FOG, "test", "ramp", KEY.sign), "is for sign"),
        (GOOD + b" " * 9000, "over the limit"),
        (MARK + orders.signed(orders.Order("promote", "test", 1), b"", KEY)[len(orders.MARK) :], "does not hold"),
    ],
    ids=["unsigned", "other key", "altered", "short", "other site", "other sign", "large", "an update order"],
)
def test_only_a_signature_for_this_sign_is_obeyed(tmp_path, payload, why):
    signs = started(tmp_path, key=PUBLIC)
    with pytest.raises(RefusedError, match=why):
        signs.override("gantry", payload, False)
    assert face(signs) == []


def test_a_signed_override_is_no_update_order():
    with pytest.raises(InputError):
        orders.verified(orders.MARK + GOOD[len(MARK) :], PUBLIC)


@pytest.mark.parametrize("kept", [True, False])
def test_a_signed_override_cannot_be_played_again_after_a_restart(tmp_path, kept):
    shown_then_stopped(tmp_path, GOOD, key=PUBLIC, kept=kept)
    with pytest.raises(RefusedError, match="old"):
        started(tmp_path, NOON + 5, PUBLIC, kept=kept).override("gantry", GOOD, False)


@pytest.mark.parametrize(
    ("change", "lines"),
    [
        ({}, ["FOG"]),
        ({"now": NOON + 600}, []),
        ({"now": NOON - 10**6}, []),
        ({"sign": ""}, []),
        ({"key": OTHER_PUBLIC}, []),
    ],
)
def test_an_override_comes_back_only_if_it_would_still_be_obeyed(tmp_path, change, lines):
    shown_then_stopped(tmp_path, GOOD, key=PUBLIC)
    assert face(started(tmp_path, **{"now": NOON + 300, "key": PUBLIC} | change)) == lines


def test_an_override_waits_for_the_time_and_outlasts_a_step_of_the_clock(tmp_path):
    shown_then_stopped(tmp_path, encode(FOG))
    known = []
    signs = started(tmp_path, knows_time=lambda: bool(known))
    assert face(signs) == []
    with pytest.raises(RefusedError, match="old"):
        signs.override("gantry", encode(FOG), False)
    known.append(True)
    signs.tick(NOON)
    signs.blank("the clock stepped back")
    assert face(signs) == ["FOG"]


@pytest.mark.parametrize("field", ["time", "expires"])
def test_a_time_that_is_no_number_is_refused(tmp_path, field):
    payload = json.dumps({"time": NOON, "expires": NOON + 60, "lines": ["Fog"], field: "nan"}).encode()
    with pytest.raises(RefusedError):
        started(tmp_path).override("gantry", payload, False)


def test_a_damaged_file_is_reported_and_the_next_override_mends_it(tmp_path):
    (tmp_path / "overrides.json").write_bytes(b'{"format_version": 1, "si')
    assert "cannot be read" in started(tmp_path).overrides.problem
    shown_then_stopped(tmp_path, encode(FOG))
    assert face(started(tmp_path)) == ["FOG"]


def test_the_record_opens_with_each_signs_face_even_after_pruning(tmp_path):
    quiet = SignRow(5, "quiet", "showing", "FOG", "")
    busy = [SignRow(10 + n, "busy", "showing", str(n), "") for n in range(1500)]
    with contextlib.closing(Store(tmp_path, writing=True)) as store:
        store.save(layout_of(site_of(tmp_path)), {}, [quiet, *busy], None)
        store.prune(schema.Store(), 300)
        assert len(list(store.sign_rows())) == 1001
        assert list(store.sign_record(1500.5, 1502)) == [quiet, *busy[1490:1493]]
        assert list(store.sign_record(1500, 1500)) == [quiet, busy[1490]]
