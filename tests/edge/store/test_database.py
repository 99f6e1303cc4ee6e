import sqlite3

import numpy as np
import pytest

from tests.roads import NOON
from ttp_edge.core.checkpoint import Layout
from ttp_edge.store import database
from ttp_edge.store.database import FILE, Store

LAYOUT = Layout("UTC", "metric", 300, tuple((str(n), "speed") for n in range(30)))


def filled(folder, count):
    store, rng = Store(folder, writing=True), np.random.default_rng(0)
    store.save(LAYOUT, {NOON + 300 * n: rng.random(30).tobytes() for n in range(count)}, [], None)
    return store


def test_a_damaged_page_costs_only_the_rows_near_it(tmp_path):
    filled(tmp_path, 2000).close()
    with (tmp_path / FILE).open("r+b") as file:
        file.seek(4096 * 40)
        file.write(b"\xff" * 8)
    store = Store(tmp_path, writing=False)
    starts = [interval.start for interval in store.intervals()]
    assert 1975 < len(starts) < 2000
    assert (starts == sorted(set(starts)), store.damaged > 0) == (True, True)


@pytest.mark.parametrize("cut_off", [False, True], ids=["closed", "with a log"])
def test_a_store_is_read_where_nothing_can_be_written(tmp_path, cut_off):
    """Root may write anywhere, so a dead link in place of SQLite's shared memory stands in for a read-only disk."""
    writer = filled(tmp_path / "live", 10)
    if not cut_off:
        writer.close()
    for path in (tmp_path / "live").iterdir():
        if not path.name.endswith("-shm"):
            (tmp_path / path.name).write_bytes(path.read_bytes())
    (tmp_path / f"{FILE}-shm").symlink_to(tmp_path / "nowhere" / "shm")
    with pytest.raises(sqlite3.OperationalError):
        database.connected(tmp_path / FILE, "mode=ro").execute("SELECT * FROM intervals")
    assert len(list(Store(tmp_path, writing=False).intervals())) == 10
