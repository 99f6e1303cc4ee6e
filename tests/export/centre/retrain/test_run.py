"""Runs against a real broker and archive. The test stands in for the gateways, and for the training."""

import hashlib
import time
from datetime import UTC, datetime

import numpy as np
import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from msgspec.structs import replace

from tests.roads import NOON, ROOT, site_of
from ttp_edge.core.checkpoint import layout_of
from ttp_edge.mqtt.broker import broker_for
from ttp_edge.site.schema import Mqtt
from ttp_edge.store.database import Interval
from ttp_edge.updates.limits import order_id
from ttp_edge.updates.orders import public_key_of, verified
from ttp_export.centre.archive import Archive
from ttp_export.centre.retrain import candidates
from ttp_export.centre.retrain.decision import Policy
from ttp_export.centre.retrain.ledger import Ledger
from ttp_export.centre.retrain.run import Run

KEY = Ed25519PrivateKey.generate()
ID = hashlib.sha256(b"bundle").hexdigest()[:12]


class Fleet:
    def __init__(self, folder, broker):
        self.heard, self.trained, self.during, self.is_good = broker.listener(), [], lambda _: None, True
        archive, site = Archive(folder / "centre", writing=True), site_of(folder)
        layout = layout_of(site)
        for name in ("a", ".."):
            archive.save_site(replace(site, name=name))
            archive.save(name, [Interval(NOON + 300 * n, layout, np.ones(len(layout.channels))) for n in range(2200)])
            self.report(name)
        reached = broker_for(Mqtt(), broker.address, folder)
        self.run = Run(archive, Ledger(folder), reached, Policy(), KEY, wait_s=0, jobs=1)

    def report(self, name, route=None, age_s=0, **fields):
        now = datetime.fromtimestamp(time.time() - age_s, UTC).isoformat()
        status = {"state": "online", "time": now, "public_key": public_key_of(KEY), "routes": {"main": route or {}}}
        self.heard.send(f"ttp/{name}/status", status | fields, retain=True)

    def train(self, site, _rows, _plan):
        self.trained.append(site.name)
        self.during(site.name)
        return candidates.Candidate(ID, b"bundle", self.is_good, "its scores")

    def lines(self, *names):
        return [": ".join(line) for line in self.run.over(names or ["a"])]

    def orders(self, name="a"):
        self.heard.send("ttp/test/flush", b"")
        return [body for topic, body in self.heard.messages if topic == f"ttp/{name}/commands/update" and body]


@pytest.fixture
def fleet(tmp_path, broker, monkeypatch):
    fleet = Fleet(tmp_path, broker)
    monkeypatch.setattr(candidates, "candidate_for", fleet.train)
    return fleet


def test_a_candidate_that_loses_to_the_snapshot_is_neither_sent_nor_trained_again(fleet):
    fleet.is_good = False
    assert fleet.lines() == ["a: trained on 8 days, and sent nothing: it has no model; its scores"]
    assert fleet.lines() == ["a: waiting: 0 of 3 new days since 2026-01-12 (the last candidate: its scores)"]
    assert (fleet.trained, fleet.orders()) == (["a"], [])


def test_a_gateway_that_goes_away_during_training_gets_its_candidate_later(fleet):
    fleet.during = lambda name: fleet.report(name, age_s=400)
    assert f"kept {ID} for a later run: the gateway is silent" in fleet.lines()[0]
    assert not fleet.orders()
    fleet.report("a")
    assert fleet.lines()[0].startswith(f"a: asked it to try {ID}")
    assert "still on its way" in fleet.lines()[0]
    ((order, content),) = [verified(each, public_key_of(KEY)) for each in fleet.orders()]
    assert (order.action, content, fleet.trained) == ("shadow", b"bundle", ["a"])


def test_an_order_holds_a_site_up_only_until_it_is_answered(fleet):
    fleet.heard.send("ttp/a/commands/update", b"an operator's", retain=True)
    assert "still on its way" in fleet.lines()[0]
    answer = {"order": order_id(b"an operator's"), "outcome": "refused", "detail": ""}
    fleet.heard.send("ttp/a/answers/update", answer, retain=True)
    assert "trained on" in fleet.lines()[0]


def test_an_interrupted_site_goes_last_and_a_broken_one_costs_only_itself(fleet):
    def stop(_name):
        raise KeyboardInterrupt

    fleet.during = stop
    with pytest.raises(KeyboardInterrupt):
        fleet.lines("a", "..")
    fleet.during = lambda name: 1 / (name == "a")
    broken, ours = fleet.lines("a", "..")
    assert broken == "..: failed: unexpected: division by zero"
    assert ours.startswith("a: trained on 8 days")
    assert fleet.trained == ["a", "..", "a"]


def test_a_shadow_that_is_behind_is_dropped_by_name(fleet):
    days = {f"2026-01-0{day}": [500, 44.0, 40.0, 60.0] for day in range(1, 8)}
    made = {"model": {"by": "ttp-edge 1 train"}, "shadow": {"by": "ttp-edge 1 retrain"}}
    fleet.report("a", {"made": made, "trial": {"days": days, "horizons": {}}}, model="old", shadow="new")
    assert "drop new: over 7 days and 3500 trips its error is 44.0 s, and the model's 40.0 s" in fleet.lines()[0]
    ((order, content),) = [verified(each, public_key_of(KEY)) for each in fleet.orders()]
    assert (order.action, content) == ("drop-shadow", b"new")


def test_only_one_run_holds_the_lock(tmp_path):
    with Ledger(tmp_path).locked() as first, Ledger(tmp_path).locked() as second:
        assert (first, second) == (True, False)
    with Ledger(tmp_path).locked() as later:
        assert later


def test_the_units_keep_the_key_from_the_web_process():
    centre, retrain = (
        dict(line.split("=", 1) for line in path.read_text().splitlines() if "=" in line and line[0] != "#")
        for path in (ROOT / "systemd/ttp-edge-centre.service", ROOT / "systemd/ttp-edge-retrain.service")
    )
    assert centre["User"] != retrain["User"]
    assert (retrain["SupplementaryGroups"], retrain["StateDirectoryMode"]) == (centre["Group"], "0700")
    assert not any("retrain" in value for value in centre.values())
    assert retrain["ExecStart"].split()[0] == centre["ExecStart"].split()[0]
    assert (
        f"--state /var/lib/{centre['StateDirectory']} --work /var/lib/{retrain['StateDirectory']} "
        in retrain["ExecStart"]
    )
