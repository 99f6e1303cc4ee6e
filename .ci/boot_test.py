"""A gateway's life under a real systemd. Run by .ci/boot. Each class is one machine, and its tests go in order."""

import hashlib
import math
import os
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from boot_machine import Machine, documented, until

from tests.roads import NOON, ROOT, STATIONS, TINY, site_of, site_text
from tests.system.test_broker_security import certificate
from ttp_edge.host import SYNCHRONIZED
from ttp_edge.readings import Reading
from ttp_export.pipeline.trainer import Plan, train

WORK = Path(os.environ["BOOT_WORK"])
[KIT], [RELEASED_KIT] = (WORK / "today").glob("*.tar"), (WORK / "released").glob("*.tar")
LOGIN = '[mqtt]\nusername = "gateway"\npassword_file = "mqtt-password"\n'
SIGN = 'address = "127.0.0.1:1610"\ncommunity_file = "sign-community"\nallow_override = true'
SITE, ACL, CONF = "/etc/ttp-edge/site.toml", "/etc/mosquitto/ttp-edge.acl", "/etc/mosquitto/conf.d/ttp-edge.conf"
INSTALL = f"sudo {KIT.stem}/install.sh"
BRIDGE = "/etc/mosquitto/conf.d/to-the-centre.conf"
NEW_GRANT = "topic write ttp/+/answers/signs/+"


def site(**parts):
    """The grace lets the last whole interval be sent at any moment of this one."""
    return site_text(top="grace_s = 299", **parts).replace('"test"', '"north-gantry"')


def manual(phrase):
    """The manual's commands, for this machine's processor and Python."""
    return documented(phrase).replace("ttp-edge-kit-aarch64-py3.13", KIT.stem)


def settings_in(text):
    return {line for line in text.splitlines() if line and not line.startswith("#")}


def shipped(name):
    return settings_in((ROOT / "firmware_cfg/mosquitto" / name).read_text().replace("SITE_NAME", "north-gantry"))


def altered_kit(folder, sitecustomize):
    """A later release: today's kit, with a file that Python runs as it starts."""
    subprocess.run(["tar", "-xf", KIT, "-C", folder], check=True)
    with zipfile.ZipFile(wheel := folder / KIT.stem / "wheels/later.whl", "w") as archive:
        archive.writestr("sitecustomize.py", sitecustomize)
    with (folder / KIT.stem / "SHA256SUMS").open("a") as sums:
        sums.write(f"{hashlib.sha256(wheel.read_bytes()).hexdigest()}  wheels/later.whl\n")
    return Path(shutil.make_archive(folder / "later", "tar", folder, KIT.stem))


def crashing_kit(folder):
    return altered_kit(folder, "import os\nif 'NOTIFY_SOCKET' in os.environ:\n    os._exit(1)\n")


@pytest.fixture(scope="class")
def machine(tmp_path_factory):
    with Machine(os.environ["BOOT_BASE"], tmp_path_factory.mktemp("machine")) as booted:
        (booted.home / "site.toml").write_text(site(rest=LOGIN))
        yield booted


@pytest.fixture(scope="module")
def bundle(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bundle")
    readings = [
        Reading(NOON + 300 * n, name, 75 + 20 * math.sin(n * math.pi / 48 + i / 3) + n * 7 % 5, 100 + n * (i + 2) % 11)
        for n in range(8 * 288)
        for i, name in enumerate(STATIONS)
    ]
    (folder / "model.ttp").write_bytes(train(site_of(folder, site()), readings, Plan(settings=TINY)).bundle)
    return folder / "model.ttp"


class TestANewGateway:
    def test_a_broker_that_has_a_listener_is_named_and_left_as_it_was(self, machine, bundle):
        machine.bring(KIT, bundle)
        (machine.home / "ttp-edge-kit-another.tar").touch()
        machine.type(f"tar -xf {KIT.name}")
        machine.run("echo 'listener 1883' > /etc/mosquitto/conf.d/theirs.conf; systemctl restart mosquitto")
        before = machine.settings()
        said = machine.type(f"{INSTALL} --site site.toml", code=2)
        assert "theirs.conf:1:listener 1883" in said and "installed" not in said
        assert (machine.settings(), machine.shown("ActiveState", "mosquitto")) == (before, "active")
        machine.run("rm /etc/mosquitto/conf.d/theirs.conf")

    def test_a_site_file_that_cannot_log_in_is_refused(self, machine):
        (machine.home / "no-login.toml").write_text(site())
        before = machine.settings()
        assert "cannot log in" in machine.type(f"{INSTALL} --site no-login.toml", code=2)
        assert (machine.settings(), machine.shown("ActiveState")) == (before, "inactive")

    def test_the_manual_installs_it_under_a_strict_umask(self, machine):
        (machine.home / "site.toml").write_text(site(sign=SIGN, rest=LOGIN))
        (machine.home / "sign-community").write_text("cabinet\n")
        said = machine.type(f"rm -r {KIT.stem}; umask 077\n" + manual("--secret sign-community"))
        assert re.search(r"(?s)installed release.*broker", said), "it ends with the doctor"
        assert machine.online()["model"]
        assert machine.run("stat -c '%a %U' /etc/ttp-edge/secrets/*").split("\n") == ["600 root", "600 root", ""]
        assert not re.search("(?i)warning", machine.run("cat /var/log/mosquitto/*.log | grep -F ttp-edge. || true"))
        assert machine.run(f"stat -c '%a %U:%G' {ACL} /etc/mosquitto/*.passwords") == "600 mosquitto:mosquitto\n" * 2

    def test_a_message_reaches_the_sign(self, machine):
        machine.file("/etc/systemd/system/sign.service").write_text(
            "[Service]\nExecStart=/usr/local/bin/ttp-edge sign-sim --port 1610 --community cabinet\n"
            "[Install]\nWantedBy=multi-user.target\n"
        )
        machine.run("systemctl enable --now sign")
        until(lambda: "listening" in machine.run("journalctl -u sign", code=None), "the sign")
        assert "the test message is gone" in machine.type(manual("sign-test").replace("--seconds 30", "--seconds 0"))
        password = machine.file("/etc/ttp-edge/logins/sign").read_text()
        machine.run(f"systemd-run -u mqtt-sign mosquitto_sub -u sign -P {password} -t ttp/+/signs/+")
        until(lambda: "u'sign'" in machine.file("/var/log/mosquitto/mosquitto.log").read_text(), "the other sign")
        machine.shows_a_time()
        for unit in ("sign", "mqtt-sign"):
            until(lambda unit=unit: "AIRPORT" in machine.run(f"journalctl -u {unit}", code=None), f"{unit}'s face")

    def test_the_commands_find_the_secrets(self, machine):
        machine.wait("status", lambda status: status["verdict"] != "failing")
        machine.type(manual("ttp-edge doctor"))
        assert "route main" in machine.type(manual("ttp-edge status") + "\n", code=None)
        assert "listening on" in machine.type(manual("--listen").replace("--duration 60", "--duration 0"))
        assert "ttp-edge" in machine.type(manual("journalctl"))

    def test_a_second_install_changes_nothing_and_mends_a_damaged_release(self, machine):
        before, broker = machine.settings(), machine.shown("MainPID", "mosquitto")
        machine.run("cd /opt/ttp-edge/current; echo broken > ttp_edge/cli/run.py; chmod 700 numpy")
        machine.type(INSTALL)
        assert (machine.settings(), machine.shown("MainPID", "mosquitto")) == (before, broker)
        assert "no release before" in machine.type(manual("ttp-edge-go-back"), code=2)

    def test_a_reload_takes_a_good_file_and_reports_a_bad_one(self, machine):
        process = machine.shown("MainPID")
        machine.edit(SITE, "Airport", "Harbour")
        machine.type(manual("systemctl reload"))
        machine.shows_a_time("HARBOUR")
        machine.edit(SITE, "units =", "unit =")
        machine.run("systemctl reload ttp-edge")
        machine.wait("status", lambda status: "unit: unknown key" in " ".join(status["problems"]))
        assert machine.shown("MainPID") == process
        machine.edit(SITE, "unit =", "units =")
        machine.edit(SITE, "Harbour", "Airport")
        machine.run("systemctl reload ttp-edge")
        machine.still_shows_a_time()

    @pytest.mark.parametrize(
        ("path", "old", "new", "named"),
        [
            (SITE, b"position = 3\n", b"position = 3.05\n", "model"),
            (SITE, b"units", b"unit", "site.toml"),
            (SITE, b"sign-community", b"absent", "secrets/absent: was not there"),
            ("/etc/ttp-edge/model.ttp", b"PK", b"??", "model.ttp"),
        ],
        ids=["moved station", "broken site file", "missing secret", "damaged bundle"],
    )
    def test_it_starts_on_the_best_that_it_has(self, machine, path, old, new, named):
        whole = machine.file(path).read_bytes()
        machine.file(path).write_bytes(whole.replace(old, new))
        try:
            machine.run("systemctl restart ttp-edge")
            machine.wait("status", lambda s: s["state"] == "online" and named in " ".join(s["problems"]))
        finally:
            machine.file(path).write_bytes(whole)
            machine.run("systemctl restart ttp-edge")

    def test_the_watchdog_restarts_a_gateway_that_hangs(self, machine):
        assert machine.shown("WatchdogUSec") == "1min"
        machine.run(
            "mkdir /run/systemd/system/ttp-edge.service.d; cd /run/systemd/system/ttp-edge.service.d\n"
            "printf '[Service]\\nWatchdogSec=5\\nTimeoutAbortSec=1\\nLimitCORE=0\\n' > sooner.conf\n"
            "systemctl daemon-reload; systemctl restart ttp-edge"
        )
        machine.run(f"kill -STOP {machine.shown('MainPID')}")
        until(lambda: machine.shown("NRestarts") != "0" and machine.shown("ActiveState") == "active", "a restart")
        assert "Watchdog timeout" in machine.run("journalctl -u ttp-edge -n 30")
        machine.shows_a_time()

    def test_after_a_reboot_the_message_returns_with_no_new_reading(self, machine):
        machine.reboot()
        machine.still_shows_a_time()

    def test_a_release_that_does_not_come_up_is_switched_back(self, machine, tmp_path):
        machine.bring(crashing_kit(tmp_path))
        before = machine.settings()
        said = machine.type(f"mkdir later; tar -xf later.tar -C later; sudo later/{KIT.stem}/install.sh", code=2)
        assert "did not start" in said and "switched back" in said
        assert machine.settings() == before
        machine.shows_a_time()

    def test_a_changed_site_file_with_a_wrong_password_is_switched_back(self, machine):
        (machine.home / "wrong.toml").write_text(site(rest=LOGIN.replace("mqtt-password", "sign-community")))
        before = machine.settings()
        assert "wrong user name or password" in machine.type(f"{INSTALL} --site wrong.toml", code=2)
        assert machine.settings() == before
        machine.online()

    def test_the_bridge_reaches_a_centre(self, machine, tmp_path):
        certificate(tmp_path, "centre-ca")
        for name in ("server", "centre", "north-gantry"):
            certificate(tmp_path, name, "centre-ca")
        machine.bring(*tmp_path.iterdir())
        centre = (ROOT / "firmware_cfg/mosquitto/centre.conf").read_text().replace("persistence true", "user root")
        centre = centre.replace("/etc/mosquitto/certs", "/home/tech")
        centre = centre.replace("/etc/mosquitto/ttp-edge-centre.acl", f"/home/tech/{KIT.stem}/mosquitto/centre.acl")
        (machine.home / "centre.conf").write_text(centre)
        machine.run("systemd-run mosquitto -c /home/tech/centre.conf")
        machine.type(manual("ttp-edge-bridge.conf").replace("YOUR_CENTRE", "127.0.0.1"))
        listen = "mosquitto_sub -h 127.0.0.1 -p 8883 --cafile centre-ca.pem --cert centre.pem --key centre.key"
        until(lambda: "online" in machine.type(f"{listen} -t ttp/+/status -C 1 -W 2", code=None), "the centre")

    def test_the_broker_outwaits_an_address_that_comes_late(self, machine):
        advice = "\n".join(re.findall(r"(?m)^#\s+(listener .*)", machine.file(CONF).read_text()))
        machine.edit(CONF, "\nlistener 1883\n", f"\n{advice}\n")
        machine.reboot()
        until(lambda: int(machine.shown("NRestarts", "mosquitto")) >= 2, "the broker's third try")
        assert machine.shown("StartLimitIntervalUSec", "mosquitto") == "0"
        machine.add_address("192.0.2.1/32")
        machine.shows_a_time()
        assert "online" in machine.mqtt("sub", "centre", "-h 192.0.2.1 -t ttp/+/status -C 1 -W 5")
        machine.edit(CONF, f"\n{advice}\n", "\nlistener 1883\n")

    def test_it_serves_on_a_read_only_root(self, machine):
        machine.run("systemctl mask tmp.mount")
        machine.reboot("--read-only")
        assert machine.run("touch /tmp/x /var/tmp/x /var/log/x /var/lib/ttp-edge/x", code=1).count("Read-only") == 4
        machine.shows_a_time()
        machine.wait("status", lambda status: status["store"] != "ok")
        assert machine.type("sudo ttp-edge history").count("\n") > len(STATIONS)
        assert "remount" in machine.type(INSTALL, code=2)


class TestAnUpgrade:
    def test_the_release_runs(self, machine):
        machine.bring(RELEASED_KIT)
        machine.type(f"tar -xf {RELEASED_KIT.name}; {INSTALL} --site site.toml")
        machine.shows_a_time()

    def test_new_grants_come_in_and_the_site_keeps_its_edits(self, machine, bundle):
        machine.edit(ACL, "user sign\n", "# Ours.\nuser sign\ntopic read weather/#\n")
        machine.edit(ACL, "topic write ttp/+/commands/#\n", "")
        machine.edit(CONF, "max_queued_messages 10000", "max_queued_messages 77")
        bridge = (machine.home / KIT.stem / "mosquitto/bridge.conf").read_text().replace("SITE_NAME", "north-gantry")
        bridge = re.sub(r"(?m)^bridge_\w+file .*\n", "", bridge).replace("centre.example.org", "127.0.0.1")
        machine.file(BRIDGE).write_text(bridge + "topic weather/# in 0\n")
        machine.file("/etc/ttp-edge/options").write_text('TTP_OPTIONS="--page 127.0.0.1:8099"\n')
        assert NEW_GRANT not in machine.file(ACL).read_text()
        # As the release's installer leaves things under umask 077.
        machine.run("chmod -R go= /opt/ttp-edge")
        released, login = machine.release(), machine.file("/etc/ttp-edge/logins/detector").read_text()
        machine.bring(KIT, bundle)
        machine.type(f"tar -xf {KIT.name}; {INSTALL} --model model.ttp")
        acl = machine.file(ACL).read_text()
        assert NEW_GRANT in acl.partition("user gateway")[2].partition("user centre")[0]
        assert "# Ours.\nuser sign\ntopic read weather/#\n" in acl and "write ttp/+/commands/#" not in acl
        assert shipped("gateway.acl") - settings_in(acl) == {"topic write ttp/+/commands/#"}
        bridge = settings_in(machine.file(BRIDGE).read_text())
        assert {"topic weather/# in 0", "address 127.0.0.1:8883"} <= bridge
        assert not [line for line in shipped("bridge.conf") - bridge if not re.match(r"address|bridge_\w+file", line)]
        assert "max_queued_messages 77" in machine.file(CONF).read_text()
        assert machine.release() != released and machine.file("/etc/ttp-edge/logins/detector").read_text() == login
        assert re.search("--model .* --page", machine.run(f"tr '\\0' ' ' < /proc/{machine.shown('MainPID')}/cmdline"))
        assert machine.online()["model"] and re.search("restored [1-9]", machine.log())

    def test_one_command_goes_back_and_forward(self, machine):
        machine.file("/etc/ttp-edge/options").unlink()
        today, unit = machine.release(), machine.run("systemctl cat ttp-edge")
        machine.type(manual("ttp-edge-go-back"))
        assert machine.release() != today and machine.run("systemctl cat ttp-edge") != unit
        assert "No such command" in machine.type("ttp-edge doctor", code=2)
        machine.online()
        assert "restored" in machine.log()
        machine.type(manual("ttp-edge-go-back"))
        assert (machine.release(), machine.run("systemctl cat ttp-edge")) == (today, unit)

    def test_it_does_not_go_back_to_a_release_that_refuses_the_site_file(self, machine):
        machine.file(SITE).write_text(site(sign="font = 2", rest=LOGIN))
        before = machine.settings(), machine.shown("MainPID")
        assert "font" in machine.type(manual("ttp-edge-go-back"), code=2)
        assert (machine.settings(), machine.shown("MainPID")) == before

    def test_the_doctor_names_a_second_gateway_of_the_same_name(self, machine):
        machine.run(f"systemd-run -u twin ttp-edge run {SITE}")
        until(lambda: "BROKEN  gateway: another" in machine.type("sudo ttp-edge doctor", code=None), "the twin")
        machine.run("systemctl stop twin")

    def test_it_follows_detectors_that_say_its_clock_is_behind(self, machine):
        machine.run(f"rm {SYNCHRONIZED}; systemctl restart ttp-edge")
        behind = re.compile(r"the clock is \d+ s behind")
        machine.wait("status", lambda s: behind.search(str(s)), lambda: machine.send_readings(ahead_s=90 * 86_400))
        machine.still_shows_a_time()
        assert behind.search(machine.type("sudo ttp-edge doctor", code=None))


class TestThePackage:
    def install(self, machine, kit, code=0):
        built = subprocess.check_output(
            [sys.executable, ROOT / "firmware_cfg/build_deb.py", "--kit", kit, "--output", machine.home], text=True
        )
        command = re.sub(r"ttp-edge_\S+\.deb", Path(built.strip()).name, manual(".deb"))
        return machine.type(command.replace("apt install", "apt install -y"), code)

    def test_it_installs(self, machine):
        assert "no site file yet" in self.install(machine, KIT)
        machine.type(manual("/usr/lib/ttp-edge/install.sh").replace(" --model model.ttp", ""))
        machine.shows_a_time()

    def test_an_upgrade_that_does_not_come_up_fails_and_leaves_it_running(self, machine, tmp_path):
        before = machine.release()
        assert "switched back" in self.install(machine, crashing_kit(tmp_path), code=100)
        assert machine.release() == before
        machine.online()

    def test_it_upgrades(self, machine, tmp_path):
        before = machine.release()
        self.install(machine, altered_kit(tmp_path, ""))
        assert machine.file("/opt/ttp-edge/previous").readlink().name == before != machine.release()
        machine.shows_a_time()

    def test_removal_keeps_the_data_for_the_next_install(self, machine):
        history, kept = machine.type("sudo ttp-edge history"), "md5sum /etc/ttp-edge/*/* /etc/ttp-edge/site.toml"
        files = machine.run(kept)
        machine.type(manual("apt remove").replace("apt remove", "apt purge -y"))
        assert (machine.shown("LoadState"), machine.shown("ActiveState")) == ("not-found", "inactive")
        assert not machine.run("find /opt /usr /etc/systemd -path '*ttp-edge*'")
        self.install(machine, KIT)
        machine.online()
        assert machine.run(kept) == files
        assert history.count("\n") > 1 and machine.type("sudo ttp-edge history").startswith(history)
