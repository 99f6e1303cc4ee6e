"""The work that a busy topic may take. Time is counted in items, so no test depends on the machine."""

import itertools
import json
import random

import pytest

from tests.roads import NOON, STATIONS, site_of
from ttp_edge.core.engine import Engine
from ttp_edge.daemon import backlog
from ttp_edge.daemon.clock import Clock
from ttp_edge.daemon.intake import Intake
from ttp_edge.errors import RefusedError
from ttp_edge.mqtt.payloads import DEEPEST_NESTING, MOST_MALFORMED, decode_json

FEED = '[[feeds]]\ntopic = "vd/#"\neach = "[]"\nsource = "{id}"\ntime = "t"\nspeed = "v"\n'
ITEM_S = 0.0001


class Rig:
    def __init__(self, folder, wall):
        self.said, self.looks = [], itertools.count()
        self.engine = Engine(site_of(folder, station="period_s = 300\nlanes = 1", rest=FEED), self._say)
        clock = Clock(from_data=not wall)
        clock.wall = lambda: NOON + 300.0 if wall else None
        self.intake = Intake(self.engine, clock)
        self.intake._backlog._cpu_s = lambda: next(self.looks) * ITEM_S

    def _say(self, prediction):
        self.said.append(prediction.time)
        self.engine.counts["predictions"] += 1

    def send(self, topic, document):
        payload = document if isinstance(document, bytes) else json.dumps(document).encode()
        self.intake.receive(topic if "/" in topic else f"ttp/test/readings/{topic}", payload, False, 100.0)

    def interval(self, number):
        for name in STATIONS:
            self.send(name, {"time": NOON + 300 * number, "speed": 80})

    def drain(self):
        while self.intake.tick(100.0) == 0:
            pass


def listed(item, count):
    return json.dumps([item] * count, separators=(",", ":")).encode()


@pytest.mark.parametrize("wall", [True, False])
@pytest.mark.parametrize(
    ("topic", "payload", "count"),
    [
        ("a", listed({}, 330_000), 20),
        ("a", listed({"time": NOON, "speed": 80}, 30_000), 20),
        ("vd/x", listed({"id": "elsewhere"}, 50_000), 20),
        ("vd/{}", listed({}, 80), 3000),
        ("nobody{}", b"{}", 20_000),
    ],
    ids=["junk", "good", "others", "many topics", "many small"],
)
def test_a_prediction_does_not_wait_for_a_flood(tmp_path, wall, topic, payload, count):
    rig = Rig(tmp_path, wall)
    for number in range(count):
        rig.send(topic.format(number), payload)
    rig.interval(0)
    assert rig.said == [NOON + 300]
    assert next(rig.looks) * ITEM_S < 1
    assert rig.intake._backlog.room <= backlog.MOST_BYTES


def test_every_message_is_read_or_counted_and_junk_is_given_up_early(tmp_path):
    rig = Rig(tmp_path, wall=False)
    for _ in range(24):
        rig.send("a", b" " * 900_000 + listed({}, 5000))
    rig.intake.tick(100.0)
    rig.intake.stop()
    refused = rig.engine.refused
    assert refused["rate"]
    assert refused["rate"] + refused["size"] == 24
    assert refused["size"] <= refused["fields"] / MOST_MALFORMED <= refused["size"] + 1


def test_a_long_list_is_read_to_its_end_ahead_of_a_flood_that_came_first(tmp_path):
    rig = Rig(tmp_path, wall=True)
    for _ in range(20):
        rig.send("a", listed({"time": NOON, "speed": 80}, 30_000))
    ours = [{"id": name, "t": NOON, "v": 70} for name in STATIONS]
    rig.send("vd/x", [{"id": "elsewhere"}, {"id": "too"}, {}] * 3000 + ours)
    while not rig.said:
        assert rig.intake.tick(100.0) == 0
    assert rig.engine.counts["other"] == 6000
    assert rig.engine.counts["duplicates"] < 15_000


@pytest.mark.parametrize("shape", ["small", "one topic", "one list"])
def test_a_recording_played_flat_out_loses_nothing_and_stays_in_order(tmp_path, shape):
    rig, numbers = Rig(tmp_path, wall=False), range(700)
    items = [{"id": name, "t": NOON + 300 * number, "v": 80} for number in numbers for name in STATIONS]
    if shape == "small":
        for number in numbers:
            rig.interval(number)
    for document in {"small": [], "one topic": items, "one list": [items]}[shape]:
        rig.send("vd/x", document)
    rig.drain()
    assert rig.said == [NOON + 300 * (number + 1) for number in numbers]
    assert not rig.engine.refused


def test_commands_share_the_time_too_and_an_oversize_one_is_never_opened(tmp_path):
    rig, obeyed = Rig(tmp_path, wall=True), []
    for number in range(5000):
        rig.intake.command("ttp/test/commands/signs/gantry", 99, lambda number=number: obeyed.append(number), 100.0)
    rig.intake.command("ttp/test/commands/signs/gantry", 2**21, lambda: obeyed.append("large"), 100.0)
    assert 0 < len(obeyed) < 2500
    rig.drain()
    assert (obeyed, rig.engine.refused) == (list(range(5000)), {"size": 1})


def test_nesting_is_refused_at_exactly_its_limit():
    rng = random.Random(0)
    for depth in [rng.randint(28, 36) for _ in range(100)]:
        document = "[[{"
        for _ in range(depth - 1):
            document = rng.choice([[document], {"]": document}])
        payload = json.dumps([*[[], {}] * 20, document]).encode()
        if depth <= DEEPEST_NESTING:
            assert decode_json(payload)[-1] == document
        else:
            with pytest.raises(RefusedError, match="nested"):
                decode_json(payload)
