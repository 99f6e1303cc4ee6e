"""The signs' record after damage and after a death."""

import contextlib

from tests.processes import refused
from tests.roads import NOON, site_of
from ttp_edge.core.checkpoint import layout_of
from ttp_edge.core.engine import Engine
from ttp_edge.store.database import FILE, SignRow, Store
from ttp_edge.store.recorder import DIED, Recorder

ROWS = [SignRow(NOON, "gantry", "showing", "FOG AHEAD", ""), SignRow(NOON + 90, "ramp", "showing", "9 MIN", "")]


def saved(folder):
    site = site_of(folder, rest='[[signs]]\nid = "ramp"\nroutes = ["main"]')
    with contextlib.closing(Store(folder, writing=True)) as store:
        store.save(layout_of(site), {}, ROWS, None)
    return site


def test_a_row_whose_text_is_no_longer_text_is_skipped_and_counted(tmp_path):
    saved(tmp_path)
    (tmp_path / FILE).write_bytes((tmp_path / FILE).read_bytes().replace(b"FOG", b"\xc6OG"))
    with contextlib.closing(Store(tmp_path, writing=False)) as store:
        assert (list(store.sign_rows()), store.damaged) == (ROWS[1:], 1)


def test_a_quiet_sign_is_known_for_as_long_as_the_gateway_wrote_of_any(tmp_path):
    recorder = Recorder(tmp_path, Engine(saved(tmp_path), lambda _: None))
    recorder.start(restoring=True)
    recorder.stop()
    with contextlib.closing(Store(tmp_path, writing=False)) as store:
        assert list(store.sign_record(NOON + 60, NOON + 60)) == ROWS[:1]
        assert [(row.time, row.reason) for row in store.sign_rows()][2:] == [(NOON + 90, DIED)] * 2


def test_history_refuses_a_span_that_runs_backwards(tmp_path):
    saved(tmp_path)
    assert "later than --to" in refused("history", "--state", tmp_path, "--from", "2026-03-03", "--to", "2026-03-02")
