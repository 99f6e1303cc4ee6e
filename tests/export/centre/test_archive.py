import random

from ttp_edge.store.database import SignRow
from ttp_export.centre.archive import Archive


def test_the_sign_record_starts_with_what_each_sign_had_up(tmp_path):
    rng, archive = random.Random(5), Archive(tmp_path, writing=True)
    records = {
        name: [SignRow(time, rng.choice("abc"), "showing", f"{name} {n}", "") for n, time in enumerate(times)]
        for name in ("north", "south")
        for times in [sorted(rng.randrange(1, 40) for _ in range(60))]
    }
    for name, rows in records.items():
        archive.save(name, signs=list(enumerate(rows)))
    for name, rows in records.items():
        for first in range(42):
            latest = {row.sign: row for row in rows if row.time <= first}.values()
            before = sorted((row for row in latest if row.time < first), key=lambda row: (row.time, row.sign))
            after = [row for row in rows if first <= row.time <= first + 5]
            assert list(archive.sign_record(name, first, first + 5)) == before + after
    assert list(archive.sign_record("west", 9)) == []


def test_the_end_of_a_long_sign_record_is_read_without_the_rest(tmp_path):
    idle, busy = SignRow(1, "idle", "blank", "", ""), [SignRow(t, "busy", "showing", "A", "") for t in range(2, 5000)]
    Archive(tmp_path, writing=True).save("north", signs=list(enumerate([idle, *busy])))
    archive, steps = Archive(tmp_path, writing=False), []
    archive._db.set_progress_handler(lambda: steps.append(1), 1)
    assert list(archive.sign_record("north", 4997.5)) == [idle, *busy[-3:]]
    assert len(steps) < 1000
