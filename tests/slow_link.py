"""A gateway at the far end of a slow link that drops, with the shipped broker settings at both ends. Loopback only."""

import contextlib
import itertools
import socket
import threading
import time
from datetime import datetime

from tests.processes import LOOPBACK, Mosquitto, ttp, until
from tests.roads import NOON
from tests.system.test_broker_security import LOGIN, SHIPPED, as_centre, cabinet_broker, certificate, login, shipped
from ttp_edge.site import load_site


class SlowLink:
    """A TCP proxy. It cuts a connection, losing what was on its way, after `cut_after` bytes towards the gateway."""

    def __init__(self, port, bytes_per_s, cut_after=None):
        self.bytes_per_s, self.cut_after = bytes_per_s, cut_after
        self.is_up, self.down_bytes, self.up_bytes, self.connections = True, 0, 0, 0
        self._port, self._open = port, []
        self._server = socket.create_server((LOOPBACK, 0))
        self.address = f"{LOOPBACK}:{self._server.getsockname()[1]}"
        threading.Thread(target=self._accept, daemon=True).start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._open.append(self._server)
        self.cut()

    def cut(self):
        ends, self._open = self._open, []
        self._close(*ends)

    def _accept(self):
        with contextlib.suppress(OSError):
            while near := self._server.accept()[0]:
                if not self.is_up:
                    near.close()
                    continue
                far = socket.create_connection((LOOPBACK, self._port))
                self.connections += 1
                self._open += [near, far]
                for ends in ((far, near, True), (near, far, False)):
                    ends[1].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    threading.Thread(target=self._carry, args=ends, daemon=True).start()

    def _carry(self, source, sink, is_down):
        carried = 0
        with contextlib.suppress(OSError):
            while chunk := source.recv(max(1, self.bytes_per_s // 50)):
                time.sleep(len(chunk) / self.bytes_per_s)
                carried += len(chunk)
                self.down_bytes += is_down * len(chunk)
                self.up_bytes += (not is_down) * len(chunk)
                if is_down and self.cut_after and carried > self.cut_after:
                    break
                sink.sendall(chunk)
        self._close(source, sink)

    @staticmethod
    def _close(*ends):
        for end in ends:
            with contextlib.suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)
            end.close()


class FarSite:
    """`bridged` puts the link between the cabinet's broker and the centre's; otherwise the gateway itself dials."""

    def __init__(self, processes, site_text, bridged, bytes_per_s, cut_after=None):
        self.processes, self.folder = processes, (folder := processes.folder)
        self.site_file = folder / "site.toml"
        self.site_file.write_text(site_text)
        self.site = load_site(self.site_file)
        name = self.site.name
        certificate(folder, "centre-ca")
        for holder in ("server", "centre", name):
            certificate(folder, holder, "centre-ca")
        # Connected directly, the gateway gets its readings from the centre's broker too.
        acl = (SHIPPED / "centre.acl").read_text() + "topic write ttp/+/readings/+\npattern read ttp/%u/readings/+\n"
        (folder / "centre.acl").write_text(acl)
        settings = shipped("centre.conf", folder).replace(str(SHIPPED / "centre.acl"), str(folder / "centre.acl"))
        self.centre = Mosquitto(processes, settings).start()
        self.heard = self.detectors = self.centre.listener(f"ttp/{name}/#", **as_centre(folder))
        self.link = processes.enter_context(SlowLink(self.centre.port, bytes_per_s, cut_after))
        self._address = self.link.address
        mqtt = f'[mqtt]\nca_file = "centre-ca.pem"\ncert_file = "{name}.pem"\nkey_file = "{name}.key"\n'
        if bridged:
            bridge = (SHIPPED / "bridge.conf").read_text().replace("SITE_NAME", name)
            bridge = bridge.replace("centre.example.org:8883", self._address).replace("_timeout 2 60", "_timeout 1 2")
            cabinet = cabinet_broker(processes, bridge.replace("/etc/mosquitto/certs", str(folder)))
            self._address, mqtt, self.detectors = cabinet.address, LOGIN, cabinet.listener(**login("detector"))
            self.local = cabinet.listener(f"ttp/{name}/predictions/+", **login("centre"))
        else:
            self.local = self.heard
        self.site_file.write_text(f"{site_text}\n{mqtt}{ttp('keygen', '-o', folder / 'key').stdout}")
        self.login = ["--broker", self.centre.address, "--key", folder / "key", "--ca-file", folder / "centre-ca.pem"]
        self.login += ["--cert-file", folder / "centre.pem", "--key-file", folder / "centre.key"]
        self._intervals = itertools.count()

    def start(self, **options):
        arguments = "--broker", self._address, "--clock", "data", "--state", self.folder / "state"
        self.gateway = self.processes.ttp("run", self.site_file, *arguments, **options)
        until(lambda: "connected to broker" in self.gateway.log(), 60)

    def answers(self):
        return self.heard.on("answers/update")

    def retained(self):
        """The commands that the centre would hand over at a reconnect."""
        listener = self.centre.listener(f"ttp/{self.site.name}/commands/#", **as_centre(self.folder))
        done = threading.Event()
        listener.client.on_unsubscribe = lambda *_: done.set()
        listener.client.unsubscribe("nothing")
        assert done.wait(10)
        return [topic for topic, payload in listener.messages if payload]

    def prediction_delay_s(self, timeout_s):
        """Send the next interval. None if its prediction does not come in time."""
        number = next(self._intervals)
        start = NOON + number * self.site.interval_s
        for source in self.site.sources:
            reading = {"time": start, "speed": 50 + number % 5, "volume": 100 + number % 7}
            self.detectors.send(f"ttp/{self.site.name}/readings/{source}", reading)
        sent = time.monotonic()
        while time.monotonic() - sent < timeout_s:
            made = self.local.on(f"predictions/{self.site.routes[0].id}")
            if made and datetime.fromisoformat(made[-1]["time"]).timestamp() > start:
                return time.monotonic() - sent
            time.sleep(0.02)
        return None
