import queue

import msgspec
import numpy as np
import pytest

from tests.processes import until
from tests.roads import NOON, site_of
from ttp_edge.core.checkpoint import layout_of
from ttp_edge.daemon import history
from ttp_edge.store.batches import REMINDER, Cursor, Request, decode_batch
from ttp_edge.store.database import SignRow, Store


@pytest.fixture
def rig(tmp_path):
    site, sent = site_of(tmp_path), queue.Queue()
    sender = history.HistorySender(tmp_path, site, sent.put, lambda work: work())
    yield sender, sent, layout_of(site)
    sender.stop()


def ask(sender, after=None):
    sender.receive(msgspec.json.encode(Request(after or Cursor(), wait=after is not None)))


def test_a_batch_that_no_request_follows_is_not_repeated_but_the_centre_is_reminded(rig, tmp_path, monkeypatch):
    monkeypatch.setattr(history, "FIRST_REMINDER_S", 0.01)
    sender, sent, _ = rig
    Store(tmp_path, writing=True).close()
    for bad in (b"", b"[]", b'{"after": [-1]}', b"\xff", b"[" * 999):
        sender.receive(bad)
    ask(sender)
    assert decode_batch(sent.get(timeout=10)).road
    assert [sent.get(timeout=10), sent.get(timeout=10)] == [REMINDER, REMINDER]


def test_a_restless_signs_rows_wait_for_the_next_interval(rig, tmp_path, monkeypatch):
    monkeypatch.setattr(history, "LONE_SIGNS_BURST", 0)
    (sender, sent, layout), store = rig, Store(tmp_path, writing=True)

    def write(rows, signs):
        store.save(layout, rows, signs, None)
        sender.note_write()

    ask(sender)
    for multi in ("5 MIN", "6 MIN"):
        ask(sender, decode_batch(sent.get(timeout=10)).until)
        write({}, [SignRow(NOON, "gantry", "showing", multi, "")])
    with pytest.raises(queue.Empty):
        sent.get(timeout=0.3)
    write({NOON: np.ones(len(layout.channels)).tobytes()}, [])
    batch = decode_batch(sent.get(timeout=10))
    assert (len(batch.intervals), [sign[4] for sign in batch.signs]) == (1, ["6 MIN"])


def test_a_store_that_cannot_be_read_is_reported_until_it_can(rig, tmp_path):
    sender, sent, _ = rig
    ask(sender)
    until(lambda: "cannot be sent" in sender.problem)
    Store(tmp_path, writing=True).close()
    sender.note_write()
    assert decode_batch(sent.get(timeout=10)).road and not sender.problem
