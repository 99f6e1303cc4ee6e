"""Signed updates, against a running gateway."""

import os
import random
import threading
import time

import pytest

from tests.processes import ttp, until
from tests.roads import interval, link_site_text, site_file, site_text
from ttp_edge.cli.diagnosis import Patient, findings
from ttp_edge.model.bundle import read_bundle
from ttp_edge.updates.orders import Order, new_key, order_id, private_key, signed, with_site_file
from ttp_edge.updates.site_files import file_id

ORDERS = "ttp/test/commands/update"


class Field:
    """A site that trusts our key, its broker, and a day of readings to play through it."""

    def __init__(self, broker, road, folder):
        self.broker, self.road, self.folder = broker, road, folder
        self.site = site_file(folder, road.site_file.read_text() + ttp("keygen", "-o", folder / "key").stdout)
        self.intervals = (road.later[start : start + 8] for start in range(0, len(road.later), 8))

    def start(self, **options):
        self.gateway, self.heard = self.broker.gateway(
            self.site, "--model", self.road.bundle, "--state", self.folder / "state", **options
        )
        return self

    def command(self, *arguments, code=0):
        return ttp(*arguments, "--key", self.folder / "key", "--broker", self.broker.address, code=code).stdout

    def order(self, bundle, site="test", key="key", action="deploy"):
        return signed(Order(action, site, time.time_ns() // 1000), bundle, private_key(self.folder / key))

    def answer(self, payload):
        self.heard.messages.clear()
        self.heard.send(ORDERS, payload)
        return self.heard.wait("answers/update", lambda answer: answer["order"] == order_id(payload))

    def serving(self):
        return self.heard.play(next(self.intervals))["model"]


@pytest.fixture
def field(broker, road, tmp_path):
    return Field(broker, road, tmp_path)


@pytest.fixture
def ids(road, other_bundle):
    return read_bundle(road.bundle).id, read_bundle(other_bundle).id


def test_a_deployment_misses_no_prediction_survives_a_restart_and_rolls_back(field, other_bundle, ids):
    served = [field.start().serving()]
    deploying = threading.Thread(target=lambda: served.append(field.command("deploy", other_bundle)))
    deploying.start()
    while deploying.is_alive():
        served.append(field.serving())  # Each call waits for its own interval's prediction.
    assert f"test: applied: serving {ids[1]}\n" in served
    assert {*served, field.serving()} - {f"test: applied: serving {ids[1]}\n"} == set(ids)
    field.gateway.kill()
    assert field.start().serving() == ids[1]
    assert "applied" in field.command("rollback", "--site", field.site)
    assert field.serving() == ids[0]
    assert "refused: there is no earlier bundle" in field.command("rollback", "--site", "test", code=1)


def test_bad_orders_are_refused_while_the_old_model_keeps_serving(field, other_bundle, ids, tmp_path):
    good = other_bundle.read_bytes()
    (tmp_path / "stranger").write_bytes(new_key()[0])
    for_another_road = tmp_path / "elsewhere.ttp"
    (elsewhere := tmp_path / "elsewhere.toml").write_text(field.road.site_file.read_text().replace("1.70", "2.50"))
    ttp("train", elsewhere, field.road.history_file, "-o", for_another_road, "--recipe", "gbdt", "--set", "trees=2")
    old, tampered = field.order(good), bytearray(field.order(good))
    tampered[-500] ^= 1
    assert field.start().answer(field.order(field.road.bundle.read_bytes()))["outcome"] == "applied"
    for payload, said in [
        (bytes(tampered), "signature does not hold"),
        (good, "signature does not hold"),
        (field.order(good, key="stranger"), "signature does not hold"),
        (field.order(good)[:-100], "signature does not hold"),
        (old, "may be a replay"),
        (field.order(good, site="other"), "is for site 'other'"),
        (field.order(good[:-100]), "not a whole .ttp bundle"),
        (field.order(for_another_road.read_bytes()), "does not fit site 'test'"),
        (field.order(b"", action="promote"), "no shadow model"),
    ]:
        answer = field.answer(payload)
        assert (answer["outcome"], said in answer["detail"]) == ("refused", True), answer
        assert field.serving() == ids[0]


def test_updates_are_off_until_the_site_names_a_key(field, other_bundle):
    field.site.write_text(field.road.site_file.read_text())
    assert "refused: remote updates are off" in field.start().command("deploy", other_bundle, code=1)


def test_a_gateway_that_was_offline_gets_the_order_on_return(field, other_bundle, ids):
    assert "test: no answer" in field.command("deploy", other_bundle, "--wait", 0.2, code=1)
    field.start().heard.wait("answers/update", lambda answer: answer["outcome"] == "applied")
    assert field.serving() == ids[1]


def test_kill_9_during_an_update_leaves_one_whole_model_and_the_retained_order_finishes_it(field, other_bundle, ids):
    rng = random.Random(0)
    field.start()
    for turn in range(1, 7):
        payload = field.order([field.road.bundle, other_bundle][turn % 2].read_bytes())
        field.heard.send(ORDERS, payload, retain=True)
        time.sleep(rng.uniform(0, 0.12))
        field.gateway.kill()
        assert field.start().serving() in ids
        field.heard.wait(
            "answers/update", lambda a, payload=payload: (a["order"], a["outcome"]) == (order_id(payload), "applied")
        )
        assert field.serving() == ids[turn % 2]


def crashing_on(folder, bundle_id):
    """An environment in which loading that one bundle kills the process, as a fault in onnxruntime would."""
    (folder / "sitecustomize.py").write_text(
        "import os, ttp_edge.model.runtime as r\nreal = r.RouteModel\n"
        f"r.RouteModel = lambda name, route: os._exit(139) if name == '{bundle_id}' else real(name, route)\n"
    )
    return os.environ | {"PYTHONPATH": str(folder)}


@pytest.mark.parametrize("already_serving", [False, True])
def test_a_bundle_that_crashes_the_daemon_at_load_is_not_tried_for_ever(
    field, other_bundle, ids, processes, tmp_path, already_serving
):
    field.broker.listener().send(ORDERS, field.order(other_bundle.read_bytes()), retain=True)
    if already_serving:
        field.start().heard.wait("answers/update")
        field.gateway.kill()
    environment = crashing_on(tmp_path, ids[1])
    arguments = (
        "run",
        field.site,
        "--model",
        field.road.bundle,
        "--state",
        tmp_path / "state",
        "--broker",
        field.broker.address,
    )
    assert [processes.ttp(*arguments, env=environment).wait(60) for _ in range(3)] == [139] * 3
    field.start(env=environment)
    until(lambda: "died 3 times" in field.gateway.log())
    assert field.serving() == ids[0]


def test_a_shadow_is_scored_but_not_shown_until_it_is_promoted(field, other_bundle, ids):
    assert f"with {ids[1]} in its shadow" in field.start().command("deploy", other_bundle, "--shadow")
    assert {field.serving() for _ in range(24)} == {ids[0]}
    status = field.heard.wait("status", lambda s: s["routes"]["main"]["scores"].get("shadow"))
    scores = status["routes"]["main"]["scores"]
    assert scores["shadow"][0]["trips"] == scores["model"][0]["trips"]
    assert scores["shadow"][0]["mae_s"] != scores["model"][0]["mae_s"]
    assert "applied" in field.command("promote", "--site", "test")
    assert field.serving() == ids[1]
    promoted = field.heard.wait("status", lambda s: s["model"] == ids[1])
    assert promoted["shadow"] is None
    assert promoted["routes"]["main"]["scores"]["model"][0]["trips"] >= scores["shadow"][0]["trips"]


def test_keygen_keeps_its_key_private_and_overwrites_none(tmp_path):
    ttp("keygen", cwd=tmp_path)
    assert (tmp_path / "ttp-edge.key").stat().st_mode & 0o077 == 0
    assert "it exists" in ttp("keygen", cwd=tmp_path, code=2).stderr


def test_an_order_for_one_shadow_leaves_another_alone(field, other_bundle, ids):
    serving, shadow = ids
    field.start().answer(field.order(other_bundle.read_bytes(), action="shadow"))
    for action in ("promote-shadow", "drop-shadow"):
        answer = field.answer(field.order(b"0123456789ab", action=action))
        assert (answer["outcome"], answer["model"], answer["shadow"]) == ("refused", serving, shadow)
        assert f"the shadow is {shadow}" in answer["detail"]
    assert field.command("drop-shadow", "--site", "test", "--shadow", shadow) == f"test: applied: serving {serving}\n"
    assert not list((field.folder / "state/bundles").iterdir())
    field.answer(field.order(other_bundle.read_bytes(), action="shadow"))
    login = ("--key", field.folder / "key", "--broker", field.broker.address)
    result = ttp("promote", "--site", "test", "--shadow", shadow, *login)
    assert result.stdout == f"test: applied: serving {shadow}\n"
    assert "warning: test: the shadow has no scores yet on route main" in result.stderr


def test_a_site_file_and_its_bundle_go_in_parts_outlast_a_kill_and_roll_back(field, moved, ids):
    (sent := field.folder / "sent.toml").write_text(moved[0] + "[mqtt]\nport = 1\n")
    (bundle := field.folder / "moved.ttp").write_bytes(moved[1])
    name, local, new = file_id(sent.read_bytes()), field.site.read_bytes(), read_bundle(bundle).id
    field.start().serving()
    said = field.command("deploy", bundle, "--site-file", sent)
    assert said == f"test: applied: serving {new}, on site file {name}; the gateway keeps its own mqtt\n"
    status = field.heard.on("status")[-1]
    assert (status["state"], status["site_file"]["id"]) == ("online", name)
    assert status["counts"]["update_parts"] > 1
    assert (field.serving(), field.site.read_bytes()) == (new, local)
    field.gateway.kill()
    assert field.start().serving() == new
    patient = Patient(field.site, field.road.bundle, field.broker.address, field.folder / "state", None, True)
    found = {finding.subject: finding.text for finding in findings(patient)}
    assert f"{name} is in force" in found["deployed site file"]
    assert f"bundle {new} fits" in found["model"]
    assert field.answer(field.order(b"", action="rollback"))["detail"].endswith("on its own site file")
    assert field.serving() == ids[0]
    assert field.heard.on("status")[-1]["site_file"] == {"source": "local", "id": None, "replaced": None}


def test_orders_on_each_others_heels_reshape_a_running_site(broker, tmp_path):
    pem, public_key = new_key()
    (tmp_path / "key").write_bytes(pem)
    site = site_file(tmp_path, rest=f'[updates]\npublic_key = "{public_key}"')
    gateway, heard = broker.gateway(site, "--state", tmp_path / "state")
    heard.play(interval(0) + interval(1))
    imperial = site_text(top="interval_s = 60").replace("metric", "imperial").replace("gantry", "bridge")
    texts = [imperial, link_site_text(), site_text().replace("Airport", "Port")]
    for sequence, text in enumerate(texts, 1):
        order = Order("deploy-site", "test", sequence)
        payload = signed(order, with_site_file(text.encode(), b""), private_key(tmp_path / "key"))
        heard.send(ORDERS, payload, retain=True)
        if sequence != 2:
            said = f"serving the snapshot, on site file {file_id(text.encode())}"
            answer = heard.wait("answers/update", lambda answer, said=said: answer["detail"] == said)
            assert answer["order"] == order_id(payload)
    heard.play(interval(2))
    assert heard.wait("signs/gantry", lambda message: message["lines"][:1] == ["PORT"])
    assert "Traceback" not in gateway.log()
    until(lambda: [payload for topic, payload in list(heard.messages) if topic == ORDERS][-1] == b"")
