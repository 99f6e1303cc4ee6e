"""An upgrade brings new broker lines to a site that has edited its files: the installer's own steps, in a folder."""

import os
import shutil
import subprocess

import pytest

from tests.processes import program
from tests.roads import ROOT

ACL, CONF, BRIDGE = "ttp-edge.acl", "conf.d/ttp-edge.conf", "conf.d/uplink.conf"
STATUS, LATER = "/status out 1\n", "topic # out 1 ttp/SITE_NAME/later/ ttp/SITE_NAME/sooner/\n"
STEPS = '. "$kit/setup/change.sh"; . "$kit/setup/broker.sh"; begin; place_broker; commit'


class Image:
    def __init__(self, folder):
        program("mosquitto_passwd", "mosquitto")
        self.kit, self.root = folder / "kit", folder / "root"
        shutil.copytree(ROOT / "firmware_cfg", self.kit)
        shutil.copytree(ROOT / "systemd", self.kit / "systemd")
        self.shipped, self.broker = self.kit / "mosquitto", self.root / "etc/mosquitto"
        self.install()
        (self.broker / BRIDGE).write_text((self.shipped / "bridge.conf").read_text().replace("SITE_NAME", "north"))

    def install(self):
        environment = os.environ | {"kit": str(self.kit), "root": str(self.root)}
        done = subprocess.run(["sh", "-euc", STEPS], env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stderr

    def text(self, name):
        return (self.broker / name).read_text()


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))


@pytest.fixture
def image(tmp_path):
    return Image(tmp_path)


def test_a_new_grant_goes_to_its_user_and_the_site_keeps_what_it_added_and_deleted(image):
    edit(image.broker / ACL, "user sign\n", "# Ours.\nuser sign\ntopic read weather/#\n")
    edit(image.broker / ACL, "topic write ttp/+/commands/#\n", "")
    edited = image.text(ACL)
    edit(image.shipped / "gateway.acl", "user detector\n", "user detector\ntopic read ttp/#\n")
    edit(image.shipped / "gateway.acl", "user centre\n", "user auditor\ntopic read ttp/+/status\n\nuser centre\n")
    assert "added for detector: topic read ttp/#" in image.install()
    expected = edited.replace("\n\n# Ours.", "\ntopic read ttp/#\n\n# Ours.")
    assert image.text(ACL) == expected + "user auditor\ntopic read ttp/+/status\n"
    assert (image.install(), image.text(ACL).count("auditor")) == ("", 1)


def test_a_changed_setting_comes_in_unless_the_site_has_its_own(image):
    edit(image.broker / CONF, "max_queued_messages 10000", "max_queued_messages 77")
    edit(image.shipped / "gateway.conf", "max_queued_messages 10000", "max_queued_messages 20000")
    edit(image.shipped / "gateway.conf", "persistence false", "persistence true")
    image.install()
    lines = image.text(CONF).splitlines()
    assert [line for line in lines if line.startswith(("max_q", "pers"))] == [
        "max_queued_messages 77",
        "persistence true",
    ]


def test_every_bridge_gets_a_new_topic_under_its_own_name(image):
    (image.broker / "conf.d/spare.conf").write_text(image.text(BRIDGE).replace("north", "south"))
    edit(image.broker / BRIDGE, "centre.example.org", "192.0.2.7")
    before = image.text(BRIDGE)
    edit(image.shipped / "bridge.conf", STATUS, STATUS + LATER)
    image.install()
    assert image.text(BRIDGE) == before.replace(STATUS, f"{STATUS}{LATER}".replace("SITE_NAME", "north"))
    assert LATER.replace("SITE_NAME", "south") in image.text("conf.d/spare.conf")


def test_a_file_of_several_bridges_is_named_and_left(image):
    (image.broker / BRIDGE).write_text(before := image.text(BRIDGE) + "connection other\naddress 192.0.2.8\n")
    edit(image.shipped / "bridge.conf", STATUS, STATUS + LATER)
    assert "uplink.conf has several connections" in image.install()
    assert image.text(BRIDGE) == before
