"""Updates over a link that is slow and drops. benchmarks/slow_link.py does the same at full size."""

import os
import time

import pytest

from tests.processes import ttp, until
from tests.roads import ROOT
from tests.slow_link import FarSite
from ttp_edge.updates.orders import Order, order_id, private_key, signed
from ttp_edge.updates.parts import cut, offered

FIXTURE = ROOT / "tests" / "fixtures" / "format-1"
SITE = (FIXTURE / "site.toml").read_text().partition("[updates]")[0]
(BUNDLE,) = (FIXTURE / "state" / "bundles").iterdir()
SIZE = BUNDLE.stat().st_size
FAST = 10_000_000
both_ways = pytest.mark.parametrize("bridged", [True, False], ids=["bridged", "direct"])


def order_for(far):
    sequence, key = time.time_ns() // 1000, private_key(far.folder / "key")
    return signed(Order("deploy", "test", sequence), BUNDLE.read_bytes(), key), sequence, key


@both_ways
def test_an_order_left_for_an_offline_gateway_crosses_once_through_drops_and_a_kill(processes, bridged):
    far = FarSite(processes, SITE, bridged, 200_000, cut_after=SIZE // 2)
    far.link.is_up = False
    far.link.cut()
    assert "no answer" in ttp("deploy", BUNDLE, "--wait", 0, *far.login, code=1).stdout
    assert "ttp/test/commands/update" in far.retained()  # Never heard from, it may be one that takes no parts.
    far.link.is_up = not bridged
    far.start()
    far.link.is_up = True
    until(lambda: len(list(far.folder.glob("state/incoming/*"))) > 20)
    far.link.bytes_per_s = 20_000
    assert far.prediction_delay_s(20) is not None
    assert not far.answers()
    far.gateway.kill()
    far.start()
    far.link.bytes_per_s = 200_000
    assert until(far.answers)[0]["model"] == BUNDLE.stem
    assert far.link.connections >= 3
    assert far.link.down_bytes < 1.6 * SIZE
    until(lambda: len(list(far.folder.glob("state/incoming/*"))) == 1)
    before, connections = far.link.down_bytes, far.link.connections
    far.link.cut()
    until(lambda: far.link.connections > connections)
    until(lambda: all("/parts/" in topic for topic in far.retained()))
    assert far.link.down_bytes - before < 0.1 * SIZE


def test_a_site_file_and_its_bundle_cross_a_bridge_that_drops(processes, tmp_path):
    far = FarSite(processes, SITE, True, 200_000, cut_after=SIZE // 2)
    (sent := tmp_path / "sent.toml").write_text("min_coverage = 0.7\n" + SITE)
    far.start()
    far.heard.wait("status")
    said = ttp("deploy", BUNDLE, "--site-file", sent, "--wait", 90, *far.login).stdout
    assert said.startswith(f"test: applied: serving {BUNDLE.stem}, on site file")
    assert far.link.connections > 1
    far.heard.wait("status", lambda status: status.get("site_file", {}).get("source") == "deployed")


def test_a_whole_order_outlasts_the_keepalive_and_is_cleared_through_no_help_of_its_sender(processes, tmp_path):
    far = FarSite(processes, SITE, False, SIZE // 4)
    (tmp_path / "sitecustomize.py").write_text("import ttp_edge.mqtt.broker as b\nb.KEEPALIVE_S = 1\n")
    far.heard.send("ttp/test/commands/update", order_for(far)[0], retain=True)
    far.start(env=os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path), os.environ.get("PYTHONPATH", "")])})
    assert until(far.answers)[0]["outcome"] == "applied"
    assert far.link.connections == 1
    until(lambda: not far.retained())
    far.link.bytes_per_s = 1  # A link that goes quiet without closing must still be given up.
    until(lambda: "connection was lost" in far.gateway.log())


def test_nothing_unsigned_is_stored_and_nor_does_it_end_a_download(processes):
    far = FarSite(processes, SITE, True, FAST)
    far.start()
    far.heard.wait("status")
    content, sequence, key = order_for(far)
    offer = offered(content, "test", sequence, False, key)
    parts, base = list(cut(content, offer, key)), "ttp/test/commands/update/parts"
    far.heard.send(base, offer.replace(b'"test"', b'"tesT"'))
    assert "signature does not hold" in until(far.answers)[0]["detail"]
    assert not (far.folder / "state" / "incoming").exists()
    far.heard.send(base, offer, retain=True)
    far.heard.wait("answers/parts")
    for wrong in (parts[1], parts[0][:-1] + b"?", parts[0] * 2):
        far.heard.send(f"{base}/{order_id(offer)}/0", wrong)
    far.heard.send(base, b"junk")
    far.heard.wait("status", lambda status: status["refused"].get("update") == 5)
    assert not list(far.folder.glob("state/incoming/*"))
    for number, part in enumerate(parts):
        far.heard.send(f"{base}/{order_id(offer)}/{number}", part, retain=True)
    far.heard.wait("answers/update", lambda answer: answer["outcome"] == "applied")
    until(lambda: not far.retained())
    far.heard.send("ttp/test/commands/update", whole := order_for(far)[0], retain=True)
    far.heard.wait("answers/update", lambda answer: answer["order"] == order_id(whole))
    until(lambda: not far.retained())


@pytest.mark.parametrize(("counts", "in_parts"), [({"messages": 3}, False), ({"update_parts": 0}, True)])
def test_the_status_decides_the_form_and_only_the_latest_order_waits(processes, broker, tmp_path, counts, in_parts):
    broker.listener().send("ttp/test/status", {"state": "online", "counts": counts}, retain=True)
    ttp("keygen", cwd=tmp_path)

    def left_by(*command):
        ttp(*command, "--broker", broker.address, "--wait", 0, cwd=tmp_path, code=1)
        listener = broker.listener("ttp/test/commands/#")
        listener.send("ttp/test/commands/end", b"x")
        until(lambda: ("ttp/test/commands/end", b"x") in listener.messages)
        return {topic.removeprefix("ttp/test/commands/") for topic, _ in listener.messages} - {"end"}

    left = left_by("deploy", BUNDLE)
    assert ("update/parts" in left, "update" in left) == (in_parts, not in_parts)
    assert left_by("rollback", "--site", "test") == {"update"}
