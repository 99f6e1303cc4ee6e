"""Net-SNMP's agent on loopback, and clients made from a sign's keys."""

import os
import shutil
import socket

from tests.processes import LOOPBACK, free_port, program, until
from ttp_edge.signs.ntcip.login import client_for
from ttp_edge.site.schema import Sign

AUTH, PRIVACY = "auth-s3cret", "privacy-s3crét"
AUTHS = {
    "md5": "MD5",
    "sha": "SHA",
    "sha224": "SHA-224",
    "sha256": "SHA-256",
    "sha384": "SHA-384",
    "sha512": "SHA-512",
}
PRIVACIES = {None: "", "aes": "AES", "aes192": "AES-192", "aes256": "AES-256"}
LOCATION = (1, 3, 6, 1, 2, 1, 1, 6, 0)


def write_passwords(folder):
    for name, password in (("auth", AUTH), ("privacy", PRIVACY), ("wrong", "wrong-s3cret"), ("community", "c-s3cret")):
        (folder / name).write_text(password + "\n", encoding="utf-8")


def client(folder, port, **keys):
    return client_for(Sign(id="gantry", routes=("main",), address=f"{LOOPBACK}:{port}", **keys), folder)


def user(auth="sha", privacy="aes"):
    """The keys for one of the users of `Snmpd`."""
    keys = {"snmp": "v3", "snmp_user": f"{auth}-{privacy}", "auth": auth, "auth_file": "auth"}
    return keys | ({"privacy": privacy, "privacy_file": "privacy"} if privacy else {})


def net_snmp_env(folder):
    return os.environ | {"SNMP_PERSISTENT_DIR": str(folder / "net-snmp"), "SNMPCONFPATH": str(folder), "MIBS": ""}


class Snmpd:
    """Has a user for each pair of algorithms, and one that may only read."""

    def __init__(self, processes):
        self.processes, self.folder = processes, processes.folder
        self.ports = {"udp": free_port(socket.SOCK_DGRAM), "tcp": free_port()}
        write_passwords(self.folder)
        self.start()

    def start(self, engine="first", boots=1):
        lines = [f"engineID {engine}", f"oldEngineID 0x80001f8804{engine.encode().hex()}"]
        lines += [f"engineBoots {boots - 1}", f"rwcommunity c-s3cret {LOOPBACK}"]
        lines += [f"createUser reader SHA {AUTH} AES {PRIVACY}", "rouser reader priv"]
        for auth, hashed in AUTHS.items():
            for privacy, cipher in PRIVACIES.items():
                lines.append(f"createUser {auth}-{privacy} {hashed} {AUTH} {cipher} {PRIVACY if privacy else ''}")
                lines.append(f"rwuser {auth}-{privacy} {'priv' if privacy else 'auth'}")
        (config := self.folder / "agent.conf").write_text("\n".join(lines) + "\n", encoding="utf-8")
        shutil.rmtree(self.folder / "net-snmp", ignore_errors=True)
        addresses = ",".join(f"{transport}:{LOOPBACK}:{port}" for transport, port in self.ports.items())
        modules = "system_mib,vacm_conf,usmConf,usmStats,snmpEngine"
        self.process = self.processes.start(
            [program("snmpd", "snmpd"), "-f", "-Lo", "-C", "-c", config, "-I", modules, addresses],
            env=net_snmp_env(self.folder),
        )
        until(lambda: "NET-SNMP version" in self.process.log() or self.process.poll() is not None)
        assert self.process.poll() is None, self.process.log()

    def restart(self, **options):
        self.process.kill()
        self.process.wait()
        self.start(**options)

    def client(self, transport="udp", port=None, **keys):
        made = client(self.folder, port or self.ports[transport], transport=transport, **keys)
        self.processes.callback(made.close)
        return made
