from tests.retraining import ClosedLoop
from ttp_export.demo import road as simulator

TINY = ["--set=trees=25", "--set=steps=100", "--set=networks=1", "--set=copies=0", "--trial-days=3"]


def test_a_gateway_with_no_model_gets_one_with_no_hand_but_the_timers(processes):
    loop, readings = ClosedLoop(processes, simulator.site_toml("test")), simulator.simulate(12).readings
    split = simulator.FIRST_DAY.timestamp() + 7 * 86_400
    loop.heard.send("ttp/gone/status", {"state": "offline"}, retain=True)
    loop.heard.send("ttp/garbled/status", b"[", retain=True)
    loop.play([reading for reading in readings if reading.time < split])

    garbled, gone, ours = loop.retrain("--dry-run", code=1).splitlines()
    assert garbled.startswith("garbled: failed: its status cannot be read")
    assert (gone, ours) == ("gone: left alone: the gateway is offline", "test: would train on 7 days: it has no model")
    assert not (loop.centre / "retrain").exists()

    sent = loop.retrain(*TINY, code=1)
    shadow = loop.heard.wait("status", lambda status: status["shadow"])["shadow"]
    assert f"test: trained on 7 days, and sent {shadow} as a shadow" in sent
    assert loop.status["model"] is None

    loop.play([reading for reading in readings if reading.time >= split])
    assert loop.retrain("--site=test", "--trial-days=3").startswith(f"test: promoted {shadow}: over ")
    assert loop.heard.wait("status", lambda status: status["model"] == shadow)["shadow"] is None
    assert loop.retrain("--site=test") == "test: waiting: 5 of 14 new days since 2025-04-13\n"
