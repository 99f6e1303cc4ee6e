"""The centre's command collects a real gateway's store, through the shipped bridge and ACLs."""

import contextlib
import random
import sqlite3
import time

from tests.processes import until
from tests.roads import send_interval, site_text
from tests.slow_link import FarSite
from tests.system.test_broker_security import as_centre
from ttp_edge.errors import InputError
from ttp_edge.store.database import FILE, Store
from ttp_export.centre.archive import Archive


def start_centre(far):
    login = far.login[:2] + far.login[4:]  # All but the signing key.
    return far.processes.ttp("centre", "--state", far.folder / "centre", "--listen", "127.0.0.1:0", *login)


def stored(far):
    with contextlib.closing(Store(far.folder / "state", writing=False)) as store:
        rows = [(start, layout, row.tobytes()) for start, layout, row in store.intervals()]
        return rows, sorted(store.sign_rows(), key=lambda row: row.time)


def collected(far):
    with contextlib.suppress(InputError), contextlib.closing(Archive(far.folder / "centre", writing=False)) as archive:
        rows = [(start, layout, row.tobytes()) for start, layout, row in archive.intervals(far.site.name)]
        return rows, list(archive.sign_record(far.site.name))
    return [], []


def count_collected(far):
    """Polled, so it unpacks no row and leaves the processor to those under test."""
    time.sleep(0.03)
    with contextlib.suppress(InputError), contextlib.closing(Archive(far.folder / "centre", writing=False)) as archive:
        return len(archive.starts(far.site.name))
    return 0


def is_level(far, intervals):
    time.sleep(0.1)
    return len((theirs := stored(far))[0]) >= intervals and collected(far) == theirs


def test_killing_the_centre_a_gateway_or_the_broker_loses_and_doubles_nothing(processes):
    rng, far = random.Random(3), FarSite(processes, site_text(), bridged=True, bytes_per_s=20_000)
    far.start()
    for number in range(40):  # Before there is a centre.
        send_interval(far.detectors, number, rng.uniform(40, 90))
    until(lambda: time.sleep(0.05) or len(stored(far)[0]) == 40)
    with contextlib.closing(sqlite3.connect(far.folder / "state" / FILE)) as db:
        assert not db.execute("SELECT * FROM sqlite_master WHERE name = 'journal'").fetchall()

    centre, number, victims = start_centre(far), 40, ["centre", "gateway", "broker"] * 2
    rng.shuffle(victims)
    for victim in victims:
        held = count_collected(far)
        for _ in range(30):
            send_interval(far.detectors, number := number + 1, rng.uniform(40, 90))
        until(lambda held=held: count_collected(far) > held, 60)  # So the kill comes with more on its way.
        time.sleep(rng.uniform(0, 0.1))
        process = {"centre": centre, "gateway": far.gateway, "broker": far.centre.process}[victim]
        process.kill()
        process.wait()
        for _ in range(3):
            send_interval(far.detectors, number := number + 1, rng.uniform(40, 90))
        if victim == "centre":
            centre = start_centre(far)
        elif victim == "gateway":
            far.start()
        else:
            far.centre.start()
    until(lambda: is_level(far, 150), 90)

    # A late reading mends an interval that the centre has already.
    send_interval(far.detectors, number + 1, stations="abcd")
    for later in (2, 3):
        send_interval(far.detectors, number + later)
    until(lambda: is_level(far, 150) and (rows := collected(far)[0])[-1][0] == rows[0][0] + 300 * (number + 3))
    before = collected(far)[0]
    send_interval(far.detectors, number + 1, stations="e")
    send_interval(far.detectors, number + 4)
    until(lambda: is_level(far, len(before) + 1))
    assert collected(far)[0][len(before) - 3] != before[-3]
    assert len(collected(far)[1]) > 20
    assert Archive(far.folder / "centre", writing=False).site("test").routes == far.site.routes


def test_a_gateway_can_neither_send_nor_ask_for_another_sites_history(processes):
    far = FarSite(processes, site_text(), bridged=False, bytes_per_s=10**6)
    heard, keys = far.centre.listener(**as_centre(far.folder)), as_centre(far.folder)["tls"]
    keys |= {"certfile": far.folder / "test.pem", "keyfile": far.folder / "test.key"}
    gateway = far.centre.listener(tls=keys)
    for topic in ("other/history", "other/commands/history", "test/commands/history", "test/history"):
        gateway.send(f"ttp/{topic}", b"x")
    assert until(lambda: heard.messages) == [("ttp/test/history", b"x")]
    for topic in ("other/commands/history", "test/commands/history"):
        heard.send(f"ttp/{topic}", b"y")
    assert until(lambda: gateway.messages) == [("ttp/test/commands/history", b"y")]
