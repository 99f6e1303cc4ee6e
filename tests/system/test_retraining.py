import math

from tests.retraining import ClosedLoop
from tests.roads import NOON, STATIONS, site_text
from ttp_edge.readings import Reading

FEW_DAYS = ["--least-days=4", "--trial-days=3"]
TINY = ["--recipe=xgboost", "--set=trees=30", "--set=rate=0.3", "--set=window=4"]


def waves(first_day, end_day):
    """Speeds that rise and fall every few hours, which a model foresees and the snapshot does not."""
    return [
        Reading(NOON - 43_200 + 600 * number, name, 70 + 25 * math.sin(number / 3), 200 + number % 7, 8.0)
        for number in range(144 * first_day, 144 * end_day)
        for name in STATIONS
    ]


def test_a_gateway_with_no_model_gets_one_with_no_hand_but_the_timers(processes):
    loop = ClosedLoop(processes, site_text(top="interval_s = 600"))
    loop.heard.send("ttp/gone/status", {"state": "offline"}, retain=True)
    loop.heard.send("ttp/garbled/status", b"[", retain=True)
    loop.play(waves(0, 4))

    garbled, gone, ours = loop.retrain("--dry-run", *FEW_DAYS, code=1).splitlines()
    assert garbled.startswith("garbled: failed: its status cannot be read")
    assert (gone, ours) == ("gone: left alone: the gateway is offline", "test: would train on 4 days: it has no model")
    assert not (loop.centre / "retrain").exists()

    sent = loop.retrain(*FEW_DAYS, *TINY, code=1)
    assert " as a shadow" in sent
    shadow = loop.heard.wait("status", lambda status: status["shadow"])["shadow"]
    assert f"test: trained on 4 days, and sent {shadow} as a shadow" in sent
    assert loop.status["model"] is None

    loop.play(waves(4, 7))
    assert loop.retrain("--site=test", *FEW_DAYS).startswith(f"test: promoted {shadow}: over 3 days")
    assert loop.heard.wait("status", lambda status: status["model"] == shadow)["shadow"] is None
    assert loop.retrain("--site=test") == "test: waiting: 3 of 14 new days since 2026-01-08\n"
