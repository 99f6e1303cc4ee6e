"""A gateway with no model and the centre, as real processes on real mosquitto."""

import contextlib
import subprocess
from datetime import datetime

from tests.processes import COMMAND, LOOPBACK, Mosquitto, free_port, until
from ttp_edge.recordings.play import feed
from ttp_edge.site import load_site
from ttp_edge.updates.orders import new_key
from ttp_export.centre.archive import FILE, Archive

PATIENCE_S = 180


class ClosedLoop:
    def __init__(self, processes, site_text):
        folder, (pem, public_key) = processes.folder, new_key()
        self.centre, self.gateway, self.key = folder / "centre", folder / "gateway", folder / "ttp-edge.key"
        self.key.write_bytes(pem)
        (path := folder / "site.toml").write_text(f'{site_text}\n[updates]\npublic_key = "{public_key}"\n')
        self.site, self.broker = load_site(path), Mosquitto(processes).start()
        listen = f"{LOOPBACK}:{free_port()}"
        processes.ttp("centre", "--broker", self.broker.address, "--state", self.centre, "--listen", listen)
        self.heard = self.broker.listener(f"ttp/{self.site.name}/status")
        self.process, _ = self.broker.gateway(path, "--state", self.gateway, listener=self.heard)
        self.command = [*COMMAND, "retrain", "--broker", self.broker.address, "--state", self.centre, "--key", self.key]
        until((self.centre / FILE).exists, PATIENCE_S)

    @property
    def status(self):
        return self.heard.on("status", self.site.name)[-1]

    def play(self, readings):
        """Returns when the status and the archive have caught up. The last interval may still await a source."""
        del self.heard.messages[:-1]
        feed(self.heard.client, self.site, readings, 0)
        last = readings[-1].time // self.site.interval_s * self.site.interval_s

        def has_predicted():
            times = [route["time"] for route in self.status["routes"].values()]
            return all(time and datetime.fromisoformat(time).timestamp() >= last for time in times)

        until(has_predicted, PATIENCE_S)
        with contextlib.closing(Archive(self.centre, writing=False)) as archive:
            before = max(r.time for r in readings if r.time < last) // self.site.interval_s * self.site.interval_s
            until(lambda: archive.starts(self.site.name, before), PATIENCE_S)

    def retrain(self, *options, code=0):
        result = subprocess.run([*map(str, [*self.command, *options])], capture_output=True, text=True)
        assert result.returncode == code, result.stdout + result.stderr
        return result.stdout
