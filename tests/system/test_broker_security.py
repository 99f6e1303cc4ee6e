"""The shipped mosquitto settings, with only their paths and ports changed."""

import json
import re
import subprocess

import pytest

from tests.processes import LOOPBACK, Mosquitto, program, ttp, until
from tests.roads import NOON, ROOT, interval, site_file
from ttp_edge.model.bundle import read_bundle

SHIPPED = ROOT / "firmware_cfg" / "mosquitto"
USERS = ("gateway", "detector", "sign", "centre")
LOGIN = '[mqtt]\nusername = "gateway"\npassword_file = "password"\n'


def shipped(name, folder):
    text = re.sub(r"(?m)^listener .*\n", "", (SHIPPED / name).read_text())
    text = text.replace("/etc/mosquitto/ttp-edge.acl", str(SHIPPED / "gateway.acl")).replace(
        "/etc/mosquitto/ttp-edge-centre.acl", str(SHIPPED / "centre.acl")
    )
    return re.sub("/etc/mosquitto(/certs)?", str(folder), text) + f"\npersistence_location {folder}/\n"


def cabinet_broker(processes, extra=""):
    passwords = processes.folder / "ttp-edge.passwords"
    passwords.write_text("".join(f"{user}:{user}-pass\n" for user in USERS))
    subprocess.run([program("mosquitto_passwd", "mosquitto"), "-U", passwords], check=True)
    (processes.folder / "password").write_text("gateway-pass\n")
    return Mosquitto(processes, shipped("gateway.conf", processes.folder) + extra).start()


def login(user):
    return {"login": (user, f"{user}-pass")}


def certificate(folder, name, authority=None):
    command = [
        program("openssl", "openssl"),
        "req",
        "-x509",
        "-newkey",
        "ec",
        "-pkeyopt",
        "ec_paramgen_curve:P-256",
        "-nodes",
        "-subj",
        f"/CN={name}",
    ]
    command += ["-keyout", folder / f"{name}.key", "-out", folder / f"{name}.pem"]
    if authority:
        command += [
            "-CA",
            folder / f"{authority}.pem",
            "-CAkey",
            folder / f"{authority}.key",
            "-addext",
            "basicConstraints=CA:FALSE",
        ]
        command += ["-addext", f"subjectAltName=IP:{LOOPBACK}"]
    else:
        command += ["-addext", "keyUsage=keyCertSign"]
    subprocess.run(command, check=True, capture_output=True)


@pytest.fixture
def centre(processes, tmp_path):
    certificate(tmp_path, "centre-ca")
    for name in ("server", "centre", "test", "second"):
        certificate(tmp_path, name, "centre-ca")
    return Mosquitto(processes, shipped("centre.conf", tmp_path)).start()


def as_centre(folder):
    return {
        "tls": {
            "ca_certs": folder / "centre-ca.pem",
            "certfile": folder / "centre.pem",
            "keyfile": folder / "centre.key",
        }
    }


def test_the_acl_lets_a_detector_write_readings_and_nothing_else(processes, tmp_path):
    broker = cabinet_broker(processes)
    watcher, detector = broker.listener(**login("centre")), broker.listener(**login("detector"))
    broker.gateway(site_file(tmp_path, sign="allow_override = true", rest=LOGIN), listener=watcher)
    for topic in ("signs/gantry", "commands/signs/gantry", "commands/update", "predictions/main", "status"):
        detector.send(f"ttp/test/{topic}", {"time": NOON, "expires": NOON + 900, "lines": ["FORGED"]})
    for reading in interval(0):
        detector.send(f"ttp/test/readings/{reading.source}", {"time": reading.time, "speed": 60})
    assert watcher.wait("signs/gantry")["lines"] == ["AIRPORT", "12 MIN"]
    assert b"FORGED" not in b"".join(payload for _, payload in watcher.messages)
    assert detector.messages == []


def test_a_wrong_password_is_reported_as_that_and_never_logged(processes, tmp_path):
    broker = cabinet_broker(processes)
    (tmp_path / "password").write_text("hunter2")
    gateway = processes.ttp("run", site := site_file(tmp_path, rest=LOGIN), "--broker", broker.address)
    until(lambda: "wrong user name or password" in gateway.log())
    assert "wrong user name or password" in ttp("status", site, "--broker", broker.address, code=2).stderr
    assert "hunter2" not in gateway.log()


def test_a_password_can_come_from_a_systemd_credential(processes, tmp_path, monkeypatch):
    broker = cabinet_broker(processes)
    (credentials := tmp_path / "credentials").mkdir()
    (tmp_path / "password").rename(credentials / "secrets_password")
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(credentials))
    _, heard = broker.gateway(site_file(tmp_path, rest=LOGIN), listener=broker.listener(**login("centre")))
    assert heard.wait("status")["broker"] == "ok"


def test_tls_works_with_a_client_certificate_and_refuses_an_unknown_authority(centre, processes, tmp_path):
    keys = '[mqtt]\ncert_file = "test.pem"\nkey_file = "test.key"\n'
    certificate(tmp_path, "stranger")
    for trust in ('ca_file = "stranger.pem"', "tls = true"):
        gateway = processes.ttp("run", site_file(tmp_path, rest=keys + trust), "--broker", centre.address)
        until(lambda gateway=gateway: "its certificate is not trusted" in gateway.log())
    centre.gateway(
        site_file(tmp_path, rest=keys + 'ca_file = "centre-ca.pem"'), listener=centre.listener(**as_centre(tmp_path))
    )


def test_two_gateways_bridged_to_one_centre_are_both_updated(centre, processes, road, tmp_path):
    heard, trust = centre.listener(**as_centre(tmp_path)), ttp("keygen", "-o", tmp_path / "key").stdout
    for name in ("test", "second"):
        bridge = (
            (SHIPPED / "bridge.conf")
            .read_text()
            .replace("SITE_NAME", name)
            .replace("centre.example.org:8883", centre.address)
        )
        broker = cabinet_broker(processes, bridge.replace("/etc/mosquitto/certs", str(tmp_path)))
        (site := tmp_path / f"{name}.toml").write_text(
            road.site_file.read_text().replace('"test"', f'"{name}"') + LOGIN + trust
        )
        processes.ttp("run", site, "--broker", broker.address, "--state", tmp_path / name)
        heard.wait("status", site=name)
    tls = (
        "--broker",
        centre.address,
        "--ca-file",
        "centre-ca.pem",
        "--cert-file",
        "centre.pem",
        "--key-file",
        "centre.key",
    )
    said = ttp("deploy", road.bundle, "--site", "test", "--site", "second", "--key", "key", *tls, cwd=tmp_path).stdout
    model = read_bundle(road.bundle).id
    assert sorted(said.splitlines()) == [f"{name}: applied: serving {model}" for name in ("second", "test")]
    statuses = json.loads(ttp("status", "--json", *tls, cwd=tmp_path, code=1).stdout)  # Neither has had a reading.
    assert {name: status["model"] for name, status in statuses.items()} == {"second": model, "test": model}
