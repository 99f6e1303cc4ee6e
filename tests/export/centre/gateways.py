"""What gateways send, invented, and a centre without a broker that hears it at a time that the test sets."""

import json
from datetime import UTC, datetime

from tests.roads import NOON
from ttp_edge.signs.text import multi
from ttp_export.centre.archive import Archive
from ttp_export.centre.datex2 import Supplier
from ttp_export.centre.fleet import Fleet
from ttp_export.centre.web.app import Sources, make_app

LINES = ["AIRPORT", "12 MIN"]


def at(time):
    return datetime.fromtimestamp(int(time), UTC).isoformat()


def sign(lines=LINES, **changes):
    return {"since": at(NOON), "state": "showing", "multi": multi([lines]), "reason": "", "faults": []} | changes


def route(time=NOON, **changes):
    score = {"horizon_min": 0, "trips": 600, "mae_s": 21.0, "bias_s": 1.0, "inside": 0.8, "snapshot_mae_s": 48.0}
    scores = {"model": [score], "snapshot": [score | {"mae_s": 55.0}]}
    return {"time": at(time), "basis": "model", "reason": "", "seconds": 731.4, "scores": scores} | changes


def blockage(kind="closed"):
    return {"kind": kind, "after": "b", "before": "c", "since": at(NOON - 600)}


def status(time=NOON, **changes):
    about = {"state": "online", "time": at(time), "version": "0.1.0", "model": "3f9a1c0b77de", "clock": "wall"}
    parts = {"routes": {"main": route(time)}, "signs": {"gantry": sign()}, "detectors": {"a": {"state": "ok"}}}
    return about | parts | {"verdict": "ok", "problems": []} | changes


def message(time=NOON, lines=LINES, lasts_s=600):
    return {"time": at(time), "expires": at(time + lasts_s), "lines": lines, "phases": [lines], "multi": multi([lines])}


def prediction(time=NOON, seconds=731.4, **changes):
    horizons = [{"horizon_min": m, "seconds": seconds + m, "low_s": seconds - 60, "high_s": 2e3} for m in (0, 15)]
    return {"time": at(time), "expires": at(time + 600), "basis": "model", "horizons": horizons} | changes


class Desk:
    def __init__(self, folder, names=()):
        self.now, self.fleet, self.archive = NOON + 5, Fleet(), Archive(folder, writing=True)
        self.fleet.broker = "ok"
        self.sources = Sources(self.fleet, self.archive.site, folder, now=lambda: self.now)
        self.app = make_app(self.sources, names, Supplier("nl", "A&B"), longest_reuse_s=0)

    def hear(self, tail, payload, site="test", retained=False):
        body = payload if isinstance(payload, bytes) else json.dumps(payload).encode()
        self.fleet.receive(f"ttp/{site}/{tail}", body, retained, self.now)

    def get(self, path, **options):
        return self.app.test_client().open(path, **options)

    @property
    def site(self):
        return self.get("/api/sites").json["sites"][0]

    @property
    def face(self):
        (only,) = self.site["signs"]
        return only["state"], only["lines"]

    @property
    def seconds(self):
        return self.site["routes"][0]["seconds"]
