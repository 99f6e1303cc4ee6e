"""`ttp-edge centre` as a process, and its pages in Chromium."""

import socket
import time

import pytest

from tests.browser import browser
from tests.export.centre.gateways import at, blockage, message, route, sign, status
from tests.processes import LOOPBACK, free_port, refused, until
from tests.roads import interval, site_file

MARKUP = "<img src=x onerror=alert(1)>"


class Pages:
    def __init__(self, driver, address):
        self.driver, self.address = driver, address

    def open(self, path="", width=1200):
        size = {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": False}
        self.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
        self.driver.get(f"http://{self.address}/{path}")

    def ask(self, expression):
        return self.driver.execute_script(f"return {expression}")

    def texts(self, selector):
        time.sleep(0.05)
        return self.ask(f"[...document.querySelectorAll({selector!r})].map(e => e.innerText.trim())")

    def check_sound(self):
        assert self.ask("document.images.length") == 0
        assert self.ask("document.documentElement.scrollWidth <= document.documentElement.clientWidth")
        assert self.ask("performance.getEntriesByType('resource').every(e => e.name.startsWith(location.origin))")
        assert self.driver.get_log("browser") == []


@pytest.fixture
def centre(broker, tmp_path):
    address = f"{LOOPBACK}:{free_port()}"
    process = broker.processes.ttp("centre", "--broker", broker.address, "--state", tmp_path / "c", "--listen", address)
    until(lambda: "connected to broker" in process.log(), 60)
    with browser() as driver:
        yield process, Pages(driver, address)


def test_the_pages_follow_a_real_gateway_until_it_and_then_the_centre_die(broker, centre, tmp_path):
    process, pages = centre
    gateway, heard = broker.gateway(site_file(tmp_path), "--state", tmp_path / "g")
    pages.open()
    for numbers, speed, minutes in [(range(5), 60, 12), (range(5, 10), 30, 24)]:
        heard.play([reading for number in numbers for reading in interval(number, speed)])
        until(lambda minutes=minutes: pages.texts(".face") == [f"AIRPORT\n{minutes} MIN"])
    pages.driver.find_element("link text", "test").click()
    until(lambda: pages.texts("#record .said")[-1:] == ["AIRPORT / 12 MIN"])
    until(lambda: pages.texts("#reading") == ["5 Jan, 12:50: predicted 24.0, snapshot 24.0 min"])
    assert pages.ask("document.querySelector('path.truth').getTotalLength()") > 0
    assert pages.ask("document.querySelectorAll('#speeds rect').length") == 5 * 2
    pages.check_sound()
    pages.open("site?name=test&hours=168", width=340)
    until(lambda: pages.texts(".face") == ["AIRPORT\n24 MIN"])
    pages.check_sound()
    gateway.kill()
    until(lambda: pages.texts(".face") == ["Face not known"])
    assert (pages.texts("#verdict"), pages.texts(".minutes")) == (["down"], ["no time"])
    heard.send("ttp/test/status", status(time.time()))
    until(lambda: pages.texts(".face") == ["AIRPORT\n12 MIN"])
    process.terminate()
    assert process.wait(10) == 0
    until(lambda: "Nothing here is live" in pages.texts("#alarm")[0])
    assert pages.texts(".face") == [""]


def test_a_fleet_of_odd_gateways_is_sorted_filtered_and_stays_text_on_a_phone(broker, centre):
    _, pages = centre
    heard, now = broker.listener("none"), time.time()
    override = {"expires": at(now + 600), "lines": [MARKUP], "outcome": MARKUP}
    odd = {"signs": {MARKUP: sign([MARKUP], faults=[MARKUP], override=override)}, "model": "x" * 400}
    odd |= {"detectors": {MARKUP: {"state": "__proto__"}}, "routes": {MARKUP: route(now, blockage=blockage())}}
    for name, payload in {
        "well": status(now),
        MARKUP: status(now, verdict="degraded", problems=[MARKUP * 9], **odd),
        "garbled": b'{"state": "online", "routes": 7}',
        "stale": status(now, routes={"main": route(now - 700)}, verdict="failing"),
    }.items():
        heard.send(f"ttp/{name}/status", payload, retain=True)
    heard.send("ttp/stale/signs/gantry", message(now - 700))
    pages.open(width=340)
    until(lambda: pages.texts(".face") == ["Message expired", MARKUP, "AIRPORT\n12 MIN"])
    assert pages.texts(".card h2") == ["garbled", "stale", MARKUP, "well"]
    assert pages.ask("[...document.querySelectorAll('.face')].every(e => e.scrollWidth <= e.clientWidth)")
    pages.check_sound()
    pages.driver.find_element("id", "filter").send_keys("12 min")
    assert pages.texts(".card h2") == ["well"]
    pages.open()
    until(lambda: pages.texts(".card"))
    pages.driver.find_element("css selector", "button.blocked").click()
    assert pages.texts(".card h2") == [MARKUP]
    pages.open(pages.ask("document.querySelector('.card a').getAttribute('href')"), width=340)
    until(lambda: pages.texts(".face") == pages.texts("h1") == pages.texts("#detectors .badge") == [MARKUP])
    pages.check_sound()


def test_a_large_fleet_is_drawn_as_it_is_scrolled_and_a_second_centre_is_refused(broker, centre, tmp_path):
    _, pages = centre
    heard, names = broker.listener("none"), [f"site-{number:03}" for number in range(200)]
    for name in names:
        heard.send(f"ttp/{name}/status", status(time.time()), retain=True)
    pages.open()
    until(lambda: pages.texts("#summary") == ["200 sites, 200 signs"])

    def drawn():
        time.sleep(0.1)
        return pages.ask("[...document.querySelectorAll('.card h2')].map(e => e.textContent)")

    assert drawn() == names[:40]
    pages.driver.find_element("id", "filter").send_keys("site-199")
    assert drawn() == names[-1:]
    pages.open()
    until(drawn)
    pages.ask("scrollTo(0, 1e6)")
    until(lambda: len(drawn()) > 40)
    assert drawn() == drawn() == names[:80]
    until(lambda: pages.ask("scrollTo(0, 1e6)") or drawn() == names)
    pages.check_sound()
    second = "centre", "--broker", broker.address, "--state", tmp_path / "c", "--listen", f"{LOOPBACK}:0"
    assert "another centre is using it" in refused(*second)


def test_an_address_in_use_is_refused_before_anything_is_written(broker, tmp_path):
    with socket.create_server((LOOPBACK, 0)) as taken:
        listen = f"{LOOPBACK}:{taken.getsockname()[1]}"
        line = refused("centre", "--broker", broker.address, "--state", tmp_path / "c", "--listen", listen)
    assert "choose another address" in line
    assert not (tmp_path / "c").exists()
