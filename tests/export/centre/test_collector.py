"""A collector and real stores, with the test for their link and their clock."""

import contextlib
import random
import shutil
import sqlite3
import zlib
from functools import partial

import msgspec
import numpy as np
import pytest
from click.testing import CliRunner
from msgspec.structs import replace

from tests.roads import NOON, ROOT, site_of
from ttp_edge.cli.history import history_command
from ttp_edge.core.checkpoint import layout_of
from ttp_edge.errors import InputError
from ttp_edge.mqtt.topics import Topics
from ttp_edge.site import load_site, schema
from ttp_edge.store.batches import LARGE_BYTES, MARK, REMINDER, Batch, Cursor, decode_request, encode_batch
from ttp_edge.store.database import FILE, Interval, SignRow, Store
from ttp_edge.store.journal import next_batch
from ttp_edge.store.road import encode_road
from ttp_export.centre.archive import Archive
from ttp_export.centre.collector import Collector
from ttp_export.centre.roads import Roads


def plain(intervals):
    return [(start, layout, row.tobytes()) for start, layout, row in intervals]


class Pair:
    def __init__(self, folder, site=None):
        self.site, self.state, self.centre = site or site_of(folder), folder / "gateway", folder / "centre"
        self.topics, self.store = Topics(self.site.name), Store(self.state, writing=True)
        self.now, self.rng = 0.0, np.random.default_rng(1)
        self.archive = Archive(self.centre, writing=True)
        self.restart()

    def restart(self, **options):
        self.requests = []
        self.collector = Collector(
            self.archive, lambda _, payload: self.requests.append(payload), lambda: self.now, **options
        )
        self.collector.receive(self.topics.status, b'{"state":"online","instance":"1"}', True)

    def write(self, numbers, signs=()):
        layout = layout_of(self.site)
        rows = {NOON + 300 * n: self.rng.uniform(1, 99, len(layout.channels)).tobytes() for n in numbers}
        self.store.save(layout, rows, signs, None)

    def wait(self, seconds):
        self.now += seconds
        self.collector.tick(self.now)

    def answer(self):
        return next_batch(self.state, decode_request(self.requests.pop()), encode_road(self.site))

    def deliver(self, payload):
        self.collector.receive(self.topics.history, payload, False)

    def settle(self):
        """Returns how many intervals were sent."""
        sent = 0
        while True:
            self.wait(1000)
            batch = self.answer()
            if batch.until == batch.after:
                return sent
            sent += len(batch.intervals)
            self.deliver(encode_batch(batch))

    def collected(self):
        return plain(self.archive.intervals(self.site.name))

    def is_whole(self):
        signs = list(self.archive.sign_record(self.site.name))
        return self.collected() == plain(self.store.intervals()) and signs == list(self.store.sign_rows())


@pytest.fixture
def pair(tmp_path):
    return Pair(tmp_path)


def history(*arguments):
    return CliRunner().invoke(history_command, list(map(str, arguments)), catch_exceptions=False).stdout


@pytest.mark.parametrize("seed", range(3))
def test_nothing_is_lost_or_doubled_when_messages_are(pair, seed):
    rng, on_the_way = random.Random(seed), []
    for number in range(60):
        same = SignRow(NOON + 300.0 * number, "gantry", "showing", "5 MIN", "why")
        pair.write([number, rng.randint(0, number)], [same] * rng.randint(0, 2))
        if rng.random() < 0.05:
            pair.site = replace(pair.site, stations=(*pair.site.stations, schema.Station(id=f"x{number}", position=0)))
        if pair.requests:
            on_the_way += [encode_batch(pair.answer())] * rng.choice([0, 1, 1, 2])
        rng.shuffle(on_the_way)
        pair.deliver(on_the_way.pop() if on_the_way else REMINDER)
        pair.restart() if rng.random() < 0.1 else pair.wait(2)
    assert pair.collected()
    pair.settle()
    assert pair.is_whole()
    assert pair.archive.site("test") == pair.site


def test_only_what_changed_is_sent_again(pair):
    pair.write(range(50))
    assert pair.settle() == 50
    pair.write([3, 50])
    pair.restart()
    assert pair.settle() == 2
    assert pair.is_whole()


def test_a_new_store_is_collected_and_the_old_ones_readings_stay(pair):
    pair.write(range(5))
    pair.settle()
    before, layout = pair.collected(), layout_of(pair.site)
    pair.store.close()
    shutil.rmtree(pair.state)
    pair.store = Store(pair.state, writing=True)
    pair.store.save(layout, {NOON + 1200: np.full(len(layout.channels), np.nan).tobytes()}, [], None)
    pair.write([5])
    pair.settle()
    assert pair.collected() == [*before, *plain(pair.store.intervals(NOON + 1500))]


def test_a_store_put_back_from_a_backup_is_followed(pair):
    pair.write([0])
    pair.settle()
    with contextlib.closing(sqlite3.connect(pair.state / FILE)) as db, contextlib.closing(sqlite3.connect("")) as copy:
        db.backup(copy)
        pair.write(range(1, 3))
        pair.settle()
        copy.backup(db)
    pair.write(range(3, 9))
    pair.settle()
    assert [start for start, *_ in pair.collected()] == [NOON + 300 * n for n in range(9)]


def test_pruning_keeps_the_journal_as_short_as_the_store(pair):
    pair.settle()
    pair.write(range(400))
    pair.store.prune(schema.Store(days=1), 300)
    assert pair.settle() == 288
    with contextlib.closing(sqlite3.connect(pair.state / FILE)) as db:
        assert db.execute("SELECT count(*) FROM journal").fetchone() == (288,)


def test_a_damaged_page_costs_only_its_rows(pair):
    pair.write(range(300), [SignRow(NOON, "gantry", "showing", "5 MIN", "why")])
    pair.store.close()
    with (pair.state / FILE).open("r+b") as file:
        file.seek(4096 * 15)
        file.write(b"\xff" * 4096)
    pair.store = Store(pair.state, writing=False)
    assert 250 < pair.settle() < 300
    assert pair.is_whole()


def test_batches_fit_the_link_and_leave_it_free_half_of_the_time(pair):
    pair.write(range(900))

    def carry(bytes_per_s):
        payload = encode_batch(pair.answer())
        pair.wait(took := len(payload) / bytes_per_s)
        pair.deliver(payload)
        rested = 0
        while not pair.requests:
            pair.wait(0.1)
            rested += 0.1
        assert rested >= took or took < 0.05
        return len(payload)

    assert max(carry(2000) for _ in range(5)) < 2000
    assert LARGE_BYTES / 2 < max(carry(1e6) for _ in range(6)) <= LARGE_BYTES
    carry(2000)
    assert carry(2000) < 2000


def test_a_gateway_that_never_answers_is_seldom_asked_and_one_with_no_store_never(pair):
    for _ in range(8640):
        pair.wait(10)
    assert 90 < len(pair.requests) < 110
    pair.requests.clear()
    pair.collector.receive("ttp/bare/status", b'{"state":"online","store":"off"}', False)
    pair.collector.receive(pair.topics.status, b'{"state":"offline"}', False)
    pair.wait(5000)
    assert pair.requests == []


def with_layout(batch, **changes):
    return encode_batch(replace(batch, layout=msgspec.json.encode(msgspec.json.decode(batch.layout) | changes)))


BAD = {
    "text": lambda _: b'{"intervals": []}',
    "cut short": lambda batch: encode_batch(batch)[:-9],
    "too large": lambda batch: encode_batch(replace(batch, road=bytes(3_000_000))),
    "another shape": lambda _: MARK + zlib.compress(msgspec.msgpack.encode([1, 2])),
    "short row": lambda batch: encode_batch(replace(batch, intervals=[*batch.intervals, (NOON + 300, b"123")])),
    "between intervals": lambda batch: encode_batch(replace(batch, intervals=[(NOON + 1, batch.intervals[0][1])])),
    "far time": lambda batch: encode_batch(replace(batch, intervals=[(300 * 2**50, batch.intervals[0][1])])),
    "no time": lambda batch: encode_batch(replace(batch, signs=[(1, float("nan"), "a", "b", None, "c")])),
    "zone": partial(with_layout, timezone="../Mars"),
    "folder for a zone": partial(with_layout, timezone="America"),
    "units": partial(with_layout, units="knots"),
    "interval": partial(with_layout, interval_s=0),
}


@pytest.mark.parametrize("kind", BAD)
def test_a_bad_batch_is_refused_whole_and_the_next_is_taken(pair, kind):
    pair.write([0])
    pair.deliver(BAD[kind](pair.answer()))
    assert (pair.collector.refused, pair.archive.sites()) == (1, [])
    pair.settle()
    assert pair.is_whole()


@pytest.mark.parametrize("name", ["..", "C:\\con", "a'; --", "國道 1"])
def test_any_name_is_only_a_name(tmp_path, name):
    pair = Pair(tmp_path, replace(site_of(tmp_path), name=name))
    pair.write([0])
    pair.settle()
    assert history("--state", pair.centre, "--site", name) == history("--state", pair.state)
    assert {path.name.partition("-")[0] for path in pair.centre.iterdir()} == {"archive.sqlite"}


def test_a_road_under_another_sites_name_is_not_believed(pair):
    road = encode_road(replace(pair.site, name="other"))
    pair.deliver(encode_batch(Batch(Cursor(), Cursor(1, 1), road=road)))
    assert (pair.archive.sites(), pair.archive.site("test"), pair.archive.site("other")) == (["test"], None, None)


def test_the_road_has_no_login_key_address_or_secret(tmp_path):
    rest = f'[mqtt]\nusername = "SECRET"\n[updates]\npublic_key = "ed25519:{"SECRET":A<43}="\n'
    sign = 'address = "SECRET"\ncommunity_env = "SECRET"\nsigned_overrides = true\ncolumns = 20'
    site = site_of(tmp_path, sign=sign, rest=rest, station="lanes = 3")
    assert b"SECRET" not in encode_road(site)
    (archive := Archive(tmp_path, writing=True)).save_site(site)
    assert archive.site("test") == site_of(tmp_path, sign="columns = 20", station="lanes = 3")


def test_an_archive_that_cannot_be_written_says_so_and_loses_nothing(pair):
    pair.write([0, 1])
    pair.archive._db.execute("PRAGMA query_only = 1")
    pair.deliver(encode_batch(pair.answer()))
    assert "cannot be written" in pair.collector.problem
    pair.archive._db.execute("PRAGMA query_only = 0")
    pair.settle()
    assert pair.is_whole() and not pair.collector.problem


def test_the_archive_keeps_its_bound_at_the_cost_of_the_largest_sites_oldest(pair):
    layout = layout_of(pair.site)
    pair.archive.max_mb = 0.6
    pair.archive.save("small", [Interval(300 * n, layout, np.ones(len(layout.channels))) for n in range(20)])
    pair.write(range(2500), [SignRow(NOON + 300.0 * n, "gantry", "showing", f"{n}", "") for n in range(0, 2500, 5)])
    pair.settle()
    kept = pair.collected()
    assert 200 < len(kept) < 1500 and kept == plain(pair.store.intervals())[-len(kept) :]
    assert len(list(pair.archive.intervals("small"))) == 20
    assert list(pair.archive.sign_record("test", kept[0][0])) == list(pair.store.sign_record(kept[0][0], 2**62))
    pair.archive.close()
    assert pair.archive.path.stat().st_size < 600_000


def test_a_newer_or_damaged_archive_is_refused_and_left_alone(pair):
    pair.archive._db.execute("PRAGMA user_version = 2")
    pair.archive.close()
    with pytest.raises(InputError, match="format 2 is newer"):
        Archive(pair.centre, writing=True)
    pair.archive.path.write_text("not a database" * 20)
    with pytest.raises(InputError, match="move it away"):
        Archive(pair.centre, writing=True)


def test_history_is_the_same_at_the_centre_as_on_a_gateway_with_a_released_store(tmp_path):
    fixture = ROOT / "tests" / "fixtures" / "format-1"
    (tmp_path / "gateway").mkdir()
    shutil.copy(next(fixture.rglob(FILE)), tmp_path / "gateway")
    pair = Pair(tmp_path, load_site(fixture / "site.toml"))
    before = history("--state", pair.state)
    assert pair.settle() > 0
    middle = before.splitlines()[before.count("\n") // 2].split(",")[0]
    for options in ([], ["--signs"], ["--from", middle], ["--signs", "--from", middle]):
        assert history("--state", pair.centre, "--site", "test", *options) == history("--state", pair.state, *options)
    assert history("--state", pair.state, "--site", fixture / "site.toml") == before
    with pytest.raises(InputError, match="did you mean 'test'"):
        history("--state", pair.centre, "--site", "tset")
    with pytest.raises(InputError, match="give --site NAME; use one of test"):
        history("--state", pair.centre)


def test_an_archive_of_format_1_opens_whole(tmp_path):
    shutil.copytree(ROOT / "tests" / "fixtures" / "archive-1", tmp_path, dirs_exist_ok=True)
    archive = Archive(tmp_path, writing=True)
    assert archive.site("test") == site_of(tmp_path)
    assert history("--state", tmp_path, "--site", "test").splitlines()[1:] == [
        f"2026-01-05T12:{minute}:00+00:00,a,{speed},100,,," for minute, speed in (("00", 80), ("05", 81))
    ]
    assert list(archive.sign_record("test")) == [SignRow(NOON, "gantry", "showing", "7 MIN", "why")]


def test_the_pages_get_a_changed_road_as_soon_as_it_is_collected(pair):
    roads = Roads(pair.archive)
    pair.restart(on_road=roads.outdate)
    roads.refresh(["test"])
    assert roads.get("test") is None
    for number, label in enumerate(["Airport", "Zoo"]):
        pair.site = replace(pair.site, routes=(replace(pair.site.routes[0], label=label),))
        pair.write([number])
        pair.settle()
        roads.refresh(["test"])
        assert roads.get("test").routes[0].label == label
