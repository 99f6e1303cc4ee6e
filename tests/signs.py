"""Simulated signs on loopback, and Debian's SNMP tools as an independent client."""

import random
import socket
import subprocess
import threading

from tests.processes import LOOPBACK, free_port, program, until
from ttp_edge.signs.ntcip.objects import message_crc

COMMUNITY = "s3cret-community"
DMS = "1.3.6.1.4.1.1206.4.2.3"


class SignSim:
    def __init__(self, processes, *options):
        self.processes, self.options, self.port = processes, options, free_port(socket.SOCK_DGRAM)
        (processes.folder / "community").write_text(COMMUNITY + "\n")
        self.start()

    def start(self):
        self.process = self.processes.ttp("sign-sim", "--port", self.port, "--community", COMMUNITY, *self.options)
        until(lambda: "+---" in self.process.log())

    def keys(self, port=None):
        return (
            f'address = "{LOOPBACK}:{port or self.port}"\ncommunity_file = "community"\npoll_s = 0.2\ntimeout_s = '
            "0.15\n"
        )

    def face(self):
        lines = [line for line in self.process.log().splitlines() if line.startswith("|")][-3:]
        return " ".join(" ".join(line.strip("|") for line in lines).split())

    def shows(self, text):
        until(lambda: self.face() == text)

    def snmp(self, tool, *arguments, version="1"):
        command = [
            program(tool, "snmp"),
            f"-v{version}",
            "-c",
            COMMUNITY,
            "-Oqv",
            "-m",
            "",
            f"{LOOPBACK}:{self.port}",
            *map(str, arguments),
        ]
        return subprocess.run(command, capture_output=True, text=True, timeout=30)

    def get(self, tail, **options):
        return self.snmp("snmpget", f"{DMS}.{tail}", **options).stdout.strip().strip('"').strip()

    def set(self, tail, kind, value, **options):
        return self.snmp("snmpset", f"{DMS}.{tail}", kind, value, **options).returncode == 0

    def define(self, row, multi, priority, **options):
        for column, kind, value in ((9, "i", 6), (3, "s", multi), (8, "i", priority), (9, "i", 7)):
            assert self.set(f"5.8.1.{column}.{row}", kind, value, **options)

    def activate(self, row, multi):
        """As IRIS does: at priority 255, whatever the message's own."""
        memory, number = map(int, row.split("."))
        crc = message_crc(multi.encode()) if multi else 0
        assert self.set("6.3.0", "x", f"FFFFFF{memory:02X}{number:04X}{crc:04X}00000000")

    def operator_shows(self, multi, priority=200):
        self.define("3.1", multi, priority)
        self.activate("3.1", multi)

    def operator_blanks(self):
        self.activate("7.1", "")


def state_is(heard, state, sign="gantry", saying=""):
    def is_latest(said):
        return said["state"] == state and saying in said["reason"] and said == heard.on(f"sign-states/{sign}")[-1]

    return heard.wait(f"sign-states/{sign}", is_latest)


class Relay:
    """Stands between driver and sign. `change` turns each datagram into the list of datagrams to pass on."""

    def __init__(self, processes, port, change):
        self.socket = processes.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        self.socket.bind((LOOPBACK, 0))
        self.port = self.socket.getsockname()[1]
        threading.Thread(target=self._run, args=((LOOPBACK, port), change), daemon=True).start()

    def _run(self, sign, change):
        driver = None
        try:
            while True:
                datagram, sender = self.socket.recvfrom(65535)
                driver = driver if sender == sign else sender
                for passed in change(datagram):
                    self.socket.sendto(passed, driver if sender == sign else sign)
        except OSError:
            return


def bad_network(seed=0):
    """Loses, delays, repeats and mangles datagrams."""
    rng, late = random.Random(seed), []

    def change(datagram):
        luck = rng.random()
        if luck < 0.08:
            return []
        if luck < 0.14:
            late.append(datagram)
            return []
        extra = [datagram[: len(datagram) // 2]] if luck > 0.9 else [late.pop()] if late and luck > 0.6 else []
        return [*extra, datagram]

    return change
