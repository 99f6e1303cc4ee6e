"""Feeds that trail, or stamp their periods at the end, on the wall clock."""

import random

import msgspec
import pytest

from tests.roads import NOON, STATIONS, link_site_text, site_of
from ttp_edge.core.checkpoint import Checkpoint, checkpoint_of, layout_of, restore
from ttp_edge.core.engine import Engine
from ttp_edge.core.sensing.window import MEND_INTERVALS
from ttp_edge.errors import RefusedError
from ttp_edge.monitoring.reports import detector_report
from ttp_edge.readings import Reading
from ttp_edge.recordings.replay import replay


class Wall:
    """An engine, with each prediction and the moment at which it was made."""

    def __init__(self, site):
        self.site, self.said = site, []
        self.engine = Engine(site, lambda p: self.said.append((self.engine.now, p)))

    def play(self, arrivals, until=0):
        for now, reading in sorted(arrivals, key=lambda pair: pair[0]):
            self.wait(now)
            try:
                self.engine.add(reading, now)
            except RefusedError as refusal:
                self.engine.refuse(refusal, [reading.source])
        return self.wait(NOON + until)

    def wait(self, until):
        while self.engine.wake <= until:
            self.engine.tick(max(self.engine.wake, self.engine.now))
        return self

    def blank_s(self, first, last):
        said = [*self.said, (NOON + last, None)]
        lit_s = sum(
            max(0, min(then, p.expires, NOON + last) - max(now, NOON + first))
            for (now, p), (then, _) in zip(said, said[1:], strict=False)  # noqa: RUF007
            if p.horizons
        )
        return round(last - first - lit_s)

    def reports(self):
        return {name: detector_report(d, self.engine) for name, d in self.engine.window.detectors.items()}


def sent(late_s, first=0, last=7200, period_s=300, sources=STATIONS, stamp_s=0):
    """`late_s` gives the delay of a source's period from its start."""
    return [
        (
            NOON + start + period_s + late_s(name, start),
            Reading(NOON + start + stamp_s, name, 70 + (start // period_s + n) % 11, period_s / 3 + start % 7),
        )
        for start in range(first, last, period_s)
        for n, name in enumerate(sources)
    ]


@pytest.mark.parametrize(
    ("band", "interval_s", "period_s", "late"),
    [
        (band, interval_s, period_s, late)
        for band in [(180, 360), (900, 900), (600, 1200)]
        for interval_s, period_s in [(300, 300), (300, 60), (60, 60), (30, 30)]
        for late in ["abcde", "abcd", "bc", "xy", "y"]
        # Beside a prompt source, the window is mended only so far back.
        if band[1] < MEND_INTERVALS * interval_s or late in ("abcde", "xy")
    ],
)
def test_a_steady_delay_is_learned_and_the_sign_stays_lit(tmp_path, band, interval_s, period_s, late):
    top, links = f"interval_s = {interval_s}", late in "xy"
    site = site_of(tmp_path, link_site_text(top=top) if links else None, top=top)
    dice, last = random.Random(1), band[1] + 20 * max(interval_s, 120)
    arrivals = sent(lambda name, _: dice.uniform(*band) if name in late else 2, 0, last + 1500, period_s, site.sources)
    wall = Wall(site).play([pair for pair in arrivals if pair[0] < NOON + last], until=last)
    assert wall.blank_s(band[1] + 6 * max(interval_s, 120), last) == 0
    assert all(p.expires <= p.time + 2 * interval_s + band[1] for _, p in wall.said if p.horizons)
    for name, report in wall.reports().items():
        if name not in late:
            assert (report["state"], report.get("timing")) == ("ok", None)
        else:
            assert report["state"] == "ok"
            assert band[0] <= report["timing"]["late_s"] <= band[1]


def test_a_late_feed_gives_the_numbers_of_replay_and_its_last_message_ends(tmp_path):
    site, arrivals, replayed = site_of(tmp_path), sent(lambda *_: 330), []
    wall = Wall(site).play(arrivals, until=20_000)
    replay(site, [reading for _, reading in arrivals], {}, replayed.append)
    ours = {p.time: p.horizons[0].seconds for _, p in wall.said if p.horizons}
    assert ours == {p.time: p.horizons[0].seconds for p in replayed[2:]}
    assert {p.reason for now, p in wall.said if NOON + 700 < now < NOON + 1200} == {
        "the readings come 330 s late, and that is not yet a steady delay"
    }
    assert max(p.expires for _, p in wall.said if p.horizons) == NOON + 7200 + 330 + 600


def test_a_jam_at_the_one_late_station_is_seen_without_ageing_the_rest(tmp_path):
    arrivals = sent(lambda name, _: 900 if name == "c" else 2)
    for _, reading in arrivals:
        reading.speed = 20 + reading.speed / 100 if reading.source == "c" else reading.speed
    wall = Wall(site_of(tmp_path)).play([pair for pair in arrivals if pair[0] < NOON + 7000])
    now, last = wall.said[-1]
    assert (now - last.time, last.coverage, last.expires - last.time) == (2, 1, 600)
    assert last.horizons[0].seconds == pytest.approx(9 / 75 * 3600 + 3 / 20.75 * 3600, rel=0.05)


def test_the_delay_is_unlearned_when_the_feed_becomes_prompt(tmp_path):
    wall = Wall(site_of(tmp_path)).play(sent(lambda _, start: 280 if start < 3600 else 2))
    assert wall.blank_s(1500, 7200) == 0
    assert {(now - p.time, p.expires - p.time) for now, p in wall.said if p.time > NOON + 3600} == {(2, 600)}
    assert not any(report.get("timing") for report in wall.reports().values())


@pytest.mark.parametrize(
    "late_s",
    [
        lambda _, start: 280 if start == 1500 else 2,
        lambda _, start: max(2, 2700 - start) if start >= 1200 else 2,
        lambda _, start: max(2, 1500 - (start - 1200) * 0.45) if start >= 1200 else 2,
    ],
    ids=["one late message", "a backlog", "a slow backlog"],
)
def test_a_passing_delay_is_not_learned(tmp_path, late_s):
    wall = Wall(site_of(tmp_path))
    for pair in sorted(sent(late_s), key=lambda pair: pair[0]):
        assert not any(
            report.get("timing") or report["state"] == "clock" for report in wall.play([pair]).reports().values()
        )
    assert {p.expires - p.time for _, p in wall.said} == {600}


def test_an_hour_is_a_wrong_clock_and_no_delay(tmp_path):
    wall = Wall(site_of(tmp_path)).play(sent(lambda *_: 3600))
    assert not any(p.horizons for _, p in wall.said)
    assert {report["state"] for report in wall.reports().values()} == {"clock"}


@pytest.mark.parametrize("band", [(200, 200), (180, 360), (600, 1200)])
@pytest.mark.parametrize("period_s", [60, 300])
def test_the_suggested_delay_works_on_every_source(tmp_path, band, period_s):
    dice = random.Random(2)
    arrivals = [pair for pair in sent(lambda *_: dice.uniform(*band), period_s=period_s) if pair[0] < NOON + 7200]
    reports = Wall(site_of(tmp_path)).play(arrivals).reports()
    delay_s = max(report["timing"]["remedy"]["delay_s"] for report in reports.values())
    wall = Wall(site_of(tmp_path, station=f"delay_s = {delay_s}")).play(arrivals)
    assert wall.blank_s(delay_s + 900, 7200) == 0
    assert {(report["state"], report.get("timing")) for report in wall.reports().values()} == {("ok", None)}


def test_a_stated_delay_that_is_too_short_is_made_up(tmp_path):
    wall = Wall(site_of(tmp_path, station="delay_s = 300")).play(sent(lambda *_: 880))
    assert wall.blank_s(2400, 7200) == 0
    assert wall.reports()["a"]["timing"]["remedy"] == {"delay_s": 900}


def test_the_delay_survives_a_restart(tmp_path):
    site = site_of(tmp_path)
    stored = msgspec.json.encode(checkpoint_of(Wall(site).play(sent(lambda *_: 700)).engine, layout_of(site)))
    wall = Wall(site)
    assert restore(wall.engine, msgspec.json.decode(stored, type=Checkpoint), {})
    wall.engine.tick(NOON + 7950)
    wall.play(sent(lambda *_: 700, 7200, 7500))
    assert [(p.time - NOON, p.basis, p.expires - p.time) for _, p in wall.said] == [(7500, "snapshot", 1300)]


@pytest.mark.parametrize(("period_s", "remedy"), [(300, {}), (60, {"period_s": 60})])
@pytest.mark.parametrize("silent", ["", "c"])
def test_end_stamps_are_noticed_and_lengthen_no_message(tmp_path, period_s, remedy, silent):
    arrivals = sent(lambda *_: 3, period_s=period_s, stamp_s=period_s)
    wall = Wall(site_of(tmp_path)).play([(t, r) for t, r in arrivals if r.source != silent or t < NOON + 3000])
    assert wall.blank_s(900, 7200) == 0
    first_s, *lives_s = [p.expires - (p.time - period_s) for _, p in wall.said if p.horizons]
    assert first_s <= 600  # Made before the period is known.
    assert set(lives_s) == {600}
    assert wall.reports()["a"]["timing"] == {"kind": "end_stamps", "late_s": 0, "remedy": {"stamp": "end", **remedy}}
