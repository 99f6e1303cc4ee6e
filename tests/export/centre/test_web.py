"""The routes, the alert rules, and DATEX II."""

import gzip
import re
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.export.centre.gateways import Desk, blockage, prediction, route, sign, status
from tests.processes import program
from tests.roads import HEAD, NOON, ROOT, site_of
from ttp_edge.core.checkpoint import layout_of
from ttp_edge.store.database import Interval, SignRow
from ttp_export.centre.datex2 import location_id
from ttp_export.files import Choices, read

RULES = ROOT / "firmware_cfg/prometheus/alerts.yml"
AWKWARD = 'a"\\<&:%'


@pytest.fixture
def desk(tmp_path):
    desk = Desk(tmp_path, names=["Fleet.example.org"])
    routes = {
        "main": route(),
        "shut": route(blockage=blockage()),
        "old": route(NOON - 900),
        "none": route(basis="none"),
    }
    desk.hear("status", status(routes=routes))
    desk.hear("predictions/main", prediction(seconds=650.5))
    desk.hear("status", status(signs={AWKWARD: sign()}, routes={"x\1": route(seconds=90)}), AWKWARD)
    desk.hear("status", status(NOON - 400), "silent")
    return desk


def promtool(*arguments, text=None):
    done = subprocess.run([program("promtool", "prometheus"), *arguments], input=text, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.parametrize(
    ("host", "code"),
    [("localhost:8090", 200), ("127.0.0.1", 200), ("[::1]:80", 200), ("fleet.example.org.:1", 200), ("a.test", 421)],
)
def test_only_the_centres_own_names_are_answered(desk, host, code):
    for path in ("/", "/api/sites", "/files/fleet.js"):
        with desk.get(path, headers={"Host": host}) as answer:
            assert answer.status_code == code


def test_it_is_read_only_and_says_when_it_is_unwell(desk):
    assert {desk.get("/api/sites", method=method).status_code for method in ("POST", "PUT", "DELETE")} == {405}
    assert desk.get("/api/site?name=nobody").status_code == 404
    assert gzip.decompress(desk.get("/datex2", headers={"Accept-Encoding": "gzip"}).data) == desk.get("/datex2").data
    assert desk.get("/healthz").text == "ok\n"
    desk.fleet.broker = "it is away"
    assert (desk.get("/healthz").status_code, desk.get("/api/sites").json["problems"]) == (503, ["it is away"])


def test_the_metrics_hold_what_the_rules_ask_for_and_no_dead_sites_figures(desk):
    text = desk.get("/metrics").text
    promtool("check", "metrics", text=text)
    samples = [sample for family in text_string_to_metric_families(text) for sample in family.samples]
    assert set(re.findall(r"ttp_\w+", RULES.read_text())) <= {sample.name for sample in samples}
    times = {(s.labels["site"], s.value) for s in samples if s.name == "ttp_site_travel_time_seconds"}
    assert times == {("test", 650.5), (AWKWARD, 90)}
    silent = {(s.name, s.labels.get("verdict")) for s in samples if s.labels.get("site") == "silent" and s.value}
    assert silent == {("ttp_site_info", None), ("ttp_site_verdict", "down"), ("ttp_site_report_age_seconds", None)}


def test_each_alert_fires_when_it_should_and_not_before():
    promtool("check", "rules", RULES)
    promtool("test", "rules", cases := Path(__file__).with_name("alert_cases.yml"))
    assert all(name in cases.read_text() for name in re.findall(r"alert: (\w+)", RULES.read_text()))


def test_import_reads_back_the_times_and_finds_none_for_a_blocked_expired_or_silent_route(desk, tmp_path):
    (path := tmp_path / "times.xml").write_bytes(desk.get("/datex2").data)
    names = [e.get("id") for e in ElementTree.parse(path).iterfind(".//{*}predefinedLocationReference")]
    assert names == ['a"\\<&%3A%25:x%01', "silent:main", "test:main", "test:shut", "test:old", "test:none"]
    links = "".join(f"[[links]]\nid = '{name}'\nlength = 5\n" for name in names)
    site = site_of(tmp_path, f'{HEAD}{links}[[routes]]\nid = "main"\nvia = ["test:main"]\n')
    readings, _ = read([path], site, Choices(as_is=True))
    assert {(r.source, r.time, r.travel_time) for r in readings} == {(names[0], NOON, 90), ("test:main", NOON, 650.5)}
    assert ElementTree.parse(path).findtext(".//{*}periodDefault") == "300"
    assert location_id("a:b", "c") != location_id("a", "b:c")


def test_a_sites_history_gives_what_drivers_took_but_not_across_a_closure(desk, tmp_path):
    site = site_of(tmp_path, sign="rows = 2\ncolumns = 21")
    layout = layout_of(site)

    def row(number):
        values = {"speed": 60.0 if number < -8 else 120.0, "volume": 0.0 if number == -3 else 100.0}
        return np.array([values.get(quantity, np.nan) for _, quantity in layout.channels])

    desk.archive.save_site(site)
    signs = [(n, SignRow(NOON - 5000 + 2000 * n, "gantry", "showing", f"A[nl]{n} MIN", "why")) for n in range(2)]
    desk.archive.save("test", [Interval(NOON + 300 * n, layout, row(n)) for n in range(-12, 0)], signs)
    view = desk.get("/api/site?name=test&hours=1").json
    history = view["history"]
    assert history["times"] == [NOON + 300 * n for n in range(-11, 1)]
    assert history["snapshots"] == [720] * 4 + [360] * 5 + [None, 360, 360]
    # A trip crosses each leg at the speed of the interval in which it enters it.
    assert history["truths"][:5] == [720, 90 + 3 * 180 + 45, 90 + 2 * 180 + 90 + 45, 360, 360]
    assert history["truths"][7:9] == [None, None]
    assert [change["phases"] for change in view["record"]["changes"]] == [[["A", "1 MIN"]], [["A", "0 MIN"]]]
    assert [view["site"]["signs"][0][key] for key in ("rows", "columns")] == [2, 21]
