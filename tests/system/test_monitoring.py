"""The page, /metrics, /healthz and `ttp-edge status`, from a running daemon."""

import http.client
import json
import re
import socket
import time

from click.testing import CliRunner
from prometheus_client.parser import text_string_to_metric_families

from tests.browser import browser
from tests.export.centre import gateways as invented
from tests.processes import LOOPBACK, free_port, ttp, until
from tests.roads import NOON, STATIONS, interval, send_interval, site_file, site_text
from ttp_edge import __version__
from ttp_edge.cli.status import status_command
from ttp_edge.cli.updates import keygen_command, rollback_command


def get(port, path, method="GET", **headers):
    connection = http.client.HTTPConnection(LOOPBACK, port, timeout=20)
    connection.request(method, path, headers=headers)
    response = connection.getresponse()
    return response.status, response.read().decode()


def paged(broker, folder, text=None, keys=""):
    port = free_port()
    page = f'[page]\nlisten = "{LOOPBACK}:{port}"\n{keys}'
    return port, *broker.gateway(site_file(folder, (text or site_text()) + page))


def test_a_browser_sees_the_sign_change_and_html_in_a_label_stays_text(broker, tmp_path):
    label = "<img src=x onerror=alert(1)>"
    port, _, heard = paged(
        broker, tmp_path, site_text(sign="columns = 30\nupper_case = false").replace("Airport", label)
    )
    with browser() as page:
        page.get(f"http://{LOOPBACK}:{port}/")

        def text(selector):
            return page.execute_script("return document.querySelector(arguments[0])?.innerText ?? ''", selector)

        for number, (speed, minutes) in enumerate([(60, 12), (40, 18)]):
            heard.play(interval(number, speed))
            until(lambda minutes=minutes: text(".face").split("\n")[:2] == [label, f"{minutes} MIN"])
        assert label in text("#route")
        assert page.execute_script("return document.images.length") == 0
        assert page.execute_script("return document.querySelectorAll('#speeds rect').length") == 5 * 48
        assert page.execute_script(
            "return performance.getEntries().every(e => !e.name.includes('//') || e.name.startsWith(location.origin))"
        )
        assert page.get_log("browser") == []


def test_a_phone_shows_the_date_and_whole_ids_in_road_order(broker, tmp_path):
    names = ["717490", "717462", "01F0155S-01F0182S", "40", "5"]
    text = site_text()
    for old, new in zip(STATIONS, names, strict=True):
        text = text.replace(f'"{old}"', f'"{new}"')
    port, _, heard = paged(broker, tmp_path, text.replace(json.dumps(names), json.dumps(names[::-1])))
    for number in range(8):
        send_interval(heard, number, stations=names[:2] + names[3:] if number else names)
    with browser() as page:
        phone = {"width": 360, "height": 700, "deviceScaleFactor": 1, "mobile": True}
        page.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", phone)
        page.get(f"http://{LOOPBACK}:{port}/")
        when = r"5 Jan 2026, 12:4\d; latest reading \d+\xa0s ago"
        until(lambda: re.search(when, page.execute_script("return byId('when').innerText")))
        rows = page.execute_script(
            """return [...byId('detectors').rows].filter(row => row.cells.length == 3).map(row => {
                const range = new Range();
                range.selectNodeContents(row.cells[0]);
                return [row.cells[0].innerText, range.getClientRects().length, row.cells[2].innerText];
            })"""
        )
        assert [row[:2] for row in rows] == [[name, 1] for name in names[::-1]]
        assert re.fullmatch(r"3[56]\xa0min ago", rows[2][2])
        assert page.execute_script("return document.documentElement.scrollWidth") == 360


def test_healthz_and_metrics_follow_the_gateway(broker, tmp_path):
    port, _, heard = paged(broker, tmp_path, site_text().replace('"e"', "'e\"\\'"))
    assert get(port, "/healthz") == (
        503,
        'failing\nroute main: no prediction yet\ndetectors not well: a, b, c, d, e"\\\n',
    )
    heard.play([r for number in range(12) for r in interval(number, stations=["a", "b", "c", "d", 'e"\\'])])
    until(lambda: get(port, "/healthz") == (200, "ok\n"))
    samples = {
        (s.name, *s.labels.values()): s.value
        for family in text_string_to_metric_families(get(port, "/metrics")[1])
        for s in family.samples
    }
    assert samples["ttp_readings_total",] == 60
    assert samples["ttp_travel_time_seconds", "main"] == 540
    assert samples["ttp_error_seconds", "main", "snapshot", "0"] == 0
    assert samples["ttp_detector_state", 'e"\\', "ok"] == 1
    assert [get(port, *request)[0] for request in (("/../site.toml",), ("/", "POST"))] == [404, 501]


def test_a_page_with_host_names_answers_only_to_its_own_but_scrapers_may_use_any(broker, tmp_path):
    port, _, _ = paged(broker, tmp_path, keys='host_names = ["Gantry.example"]')
    for path in ("/", "/view"):
        for host in (f"localhost:{port}", "[::1]:8080", "gantry.example", socket.gethostname()):
            assert get(port, path, Host=host)[0] == 200
        for host in ("other.example", "localhost.other.example:8080", "127.0.0.1.other.example"):
            code, said = get(port, path, Host=host)
            assert (code, "host_names" in said) == (421, True)
    assert [get(port, path, Host="tunnel:9100")[0] for path in ("/metrics", "/healthz")] == [200, 503]


def test_a_page_with_no_host_names_answers_through_any_proxy(broker, tmp_path):
    assert get(paged(broker, tmp_path)[0], "/view", Host="proxy.example")[0] == 200


def test_stuck_browsers_hold_up_neither_predictions_nor_a_live_one(broker, processes, tmp_path):
    port, _, heard = paged(broker, tmp_path)
    for _ in range(60):
        processes.enter_context(socket.create_connection((LOOPBACK, port))).send(b"GET /view HTTP/1.0\r\n")
    assert heard.play(interval(0))["basis"] == "snapshot"
    assert json.loads(get(port, "/view")[1])["signs"][0]["phases"] == [["AIRPORT", "9 MIN"]]


def test_status_prints_one_gateway_or_all_with_an_exit_code(broker, tmp_path):
    assert "no gateway" in ttp("status", "--broker", broker.address, code=1).stderr
    _, heard = broker.gateway(site_file(tmp_path))
    heard.play([reading for number in range(12) for reading in interval(number)])
    heard.wait("status", lambda s: s["counts"].get("readings") == 60)
    one = ttp("status", "test", "--broker", broker.address).stdout
    for said in (
        "snapshot + 0 min: error 0.0 s",
        "sign gantry: showing AIRPORT / 9 MIN",
        "site file: local",
        "(no model)",
    ):
        assert said in one
    rows = [" ".join(line.split()) for line in ttp("status", "--broker", broker.address).stdout.splitlines()]
    assert rows[1:] == [f"test ok - snapshot 5/5 0 s {__version__} local AIRPORT / 9 MIN"]
    for number in range(12, 18):
        send_interval(heard, number, stations="abde")
    # It is degraded from the third silent interval on, and on a slow machine a status is sent in between.
    status = heard.wait("status", lambda s: s["routes"]["main"]["time"] == invented.at(NOON + 300 * 18))
    assert status["verdict"] == "degraded"
    assert status["detectors"]["c"] == {"state": "silent", "reason": "no readings for 30 min"}
    assert status["latency_ms"]["median"] > 0
    (other := tmp_path / "other.toml").write_text(site_text().replace('"test"', '"other"'))
    broker.gateway(other, listener=broker.listener("ttp/other/#"))[0].kill()
    heard.wait("status", lambda s: s["state"] == "offline")
    table = ttp("status", "--broker", broker.address, code=1).stdout.splitlines()
    assert [line.split()[:2] for line in table] == [["site", "verdict"], ["other", "down"], ["test", "degraded"]]


def test_a_status_that_cannot_be_read_is_down_and_hides_no_other(broker):
    heard, well = broker.listener("none"), invented.status(time.time())
    odd = [b"<html>", b"[]", b'{"state": "online"}', well | {"routes": 7}, well | {"signs": {"gantry": {}}}]
    for name, payload in {**dict(enumerate(odd)), "well": well}.items():
        heard.send(f"ttp/{name}/status", payload, retain=True)
    result = CliRunner().invoke(status_command, ["--broker", broker.address], catch_exceptions=False)
    *rows, last = [" ".join(line.split()) for line in result.stdout.splitlines()[1:]]
    assert rows == [f"{name} down - - - - - - - its status cannot be read" for name in range(5)]
    assert (last.split()[:2], result.exit_code) == (["well", "ok"], 1)


def test_an_order_for_a_name_that_never_reported_says_to_check_it(broker, tmp_path):
    broker.listener("none").send("ttp/north/status", {"state": "offline"}, retain=True)
    CliRunner().invoke(keygen_command, ["-o", key := str(tmp_path / "key")])
    options = ["--site", "north", "--site", "nort", "--key", key, "--wait", "0", "--broker", broker.address]
    lines = CliRunner().invoke(rollback_command, options).stdout.splitlines()
    assert [(line.split(":")[0], "check the name" in line) for line in lines] == [("north", False), ("nort", True)]
