"""A throw-away Debian under systemd-nspawn, with a private network and a technician who has sudo."""

import contextlib
import json
import os
import re
import shutil
import signal
import subprocess
import time
from pathlib import Path

from tests.roads import ROOT, STATIONS
from ttp_edge.host import SYNCHRONIZED

MANUAL = ROOT / "docs" / "deployment.md"
PATH = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"


def documented(phrase):
    """The manual's one block of commands that holds the phrase."""
    blocks = re.findall(r"(?s)```sh\n(.*?)```", MANUAL.read_text())
    [block] = [block for block in blocks if phrase in block]
    return block


def until(condition, what, seconds=90):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"waited {seconds} s for {what}"
        time.sleep(0.3)
    return result


class Machine:
    def __init__(self, base, folder):
        self.root, self._console = folder / "root", folder / "console.log"
        self.home = self.root / "home/tech"
        self._nspawn = self._init = None
        subprocess.run(["cp", "-a", "--reflink=auto", base, self.root], check=True)
        (self.root / "etc/machine-id").write_text(os.urandom(16).hex() + "\n")
        (self.root / "etc/hostname").write_text("localhost\n")
        (self.root / "etc/hosts").write_text("127.0.0.1 localhost\n")
        (self.root / "etc/sudoers.d/tech").write_text("tech ALL=(ALL) NOPASSWD: ALL\n")
        # As timesyncd leaves it, since the clock is the host's.
        (self.root / "etc/tmpfiles.d/clock.conf").write_text(f"f {SYNCHRONIZED}\n")

    def __enter__(self):
        try:
            self.boot()
            self.run("useradd --create-home tech")
        except BaseException:
            self.halt()
            raise
        return self

    def __exit__(self, *_):
        self.halt()

    def boot(self, *options):
        command = ["setpriv", "--pdeathsig", "TERM"]  # The machine halts even if the tests are killed.
        command += ["systemd-nspawn", "--boot", "--directory", self.root, "--private-network", "--register=no"]
        command += ["--link-journal=no", "--resolv-conf=off", "--console=read-only", *options]
        if not Path("/run/systemd/system").exists():
            command.append("--keep-unit")
        # /tmp stays on the root, as on a Debian 12 board, so that --read-only takes it too.
        environment = os.environ | {"SYSTEMD_NSPAWN_UNIFIED_HIERARCHY": "1", "SYSTEMD_NSPAWN_TMPFS_TMP": "0"}
        with self._console.open("w") as log:
            self._nspawn = subprocess.Popen(command, env=environment, stdin=subprocess.DEVNULL, stdout=log, stderr=log)
        self._init = until(self._find_init, "systemd")
        until(lambda: self.run("systemctl is-active multi-user.target", code=None) == "active\n", "the boot", 120)

    def _find_init(self):
        assert self._nspawn.poll() is None, self._console.read_text()
        for child in Path(f"/proc/{self._nspawn.pid}/task/{self._nspawn.pid}/children").read_text().split():
            with contextlib.suppress(OSError):
                if Path(f"/proc/{child}/comm").read_text() == "systemd\n":
                    assert Path(f"/proc/{child}/root").samefile(self.root)
                    return child
        return None

    def halt(self):
        if self._nspawn and self._nspawn.poll() is None:
            self._nspawn.terminate()
            try:
                self._nspawn.wait(60)
            except subprocess.TimeoutExpired:
                os.kill(int(self._init or self._nspawn.pid), signal.SIGKILL)
                self._nspawn.wait()
        self._init = None

    def reboot(self, *options):
        self.halt()
        self.boot(*options)

    def run(self, script, code=0, user="root"):
        """What the commands print. They must exit with `code`, unless that is None."""
        command = ["nsenter", "-t", self._init, "-m", "-u", "-i", "-n", "-p", "-C", "-r", "-w", "env", "-i"]
        command += [f"PATH={PATH}", "LANG=C.UTF-8"]
        if user != "root":
            command += ["setpriv", "--reuid", user, "--regid", user, "--init-groups", "env", "-C", f"/home/{user}"]
        done = subprocess.run(
            [*command, "sh", "-ec", script],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            timeout=240,
        )
        if code is not None:
            print(f"$ {script}\n{done.stdout}")
            assert done.returncode == code, done.stdout + self.run("journalctl -n 40 --no-pager", code=None)
        return done.stdout

    def type(self, script, code=0):
        return self.run(script, code, "tech")

    def add_address(self, address):
        subprocess.run(["nsenter", "-t", self._init, "-n", "ip", "address", "add", address, "dev", "lo"], check=True)

    def bring(self, *paths):
        for path in paths:
            shutil.copy(path, self.home)
        self.run("chown -R tech: /home/tech")

    def file(self, path):
        return self.root / path.lstrip("/")

    def edit(self, path, old, new):
        text = self.file(path).read_text()
        assert old in text
        self.file(path).write_text(text.replace(old, new))

    def shown(self, name, unit="ttp-edge"):
        return self.run(f"systemctl show --value -p {name} {unit}", code=None).strip()

    def release(self):
        return self.file("/opt/ttp-edge/current").readlink().name

    def settings(self):
        """Everything that an install may change, with modes and owners."""
        listing = "find /etc/mosquitto /etc/ttp-edge /etc/systemd /usr/local"
        return self.run(
            f"set +e; ({listing} ! -type d -printf '%p %m %u %l\\n'; {listing} -type f -exec md5sum {{}} +;"
            "ls /opt/ttp-edge; readlink /opt/ttp-edge/*) 2> /dev/null | sort",
            code=None,
        ).splitlines()

    def mqtt(self, tool, user, arguments):
        return self.run(f"mosquitto_{tool} -u {user} -P $(cat /etc/ttp-edge/logins/{user}) {arguments}", code=None)

    def wait(self, topic, condition, meanwhile=lambda: None):
        """For a retained topic. `meanwhile` is done first, and again now and then."""

        def heard():
            nonlocal due
            if time.monotonic() >= due:
                meanwhile()
                due = time.monotonic() + 5  # A gateway takes its sources' first readings as whole once they pause.
            text = self.mqtt("sub", "centre", f"-t ttp/north-gantry/{topic} -C 1 -W 2")
            seen[:] = [text]
            return text.startswith("{") and condition(message := json.loads(text)) and message

        seen, due = [], 0
        try:
            return until(heard, topic)
        finally:
            print(topic, *seen)

    def online(self):
        return self.wait("status", lambda status: status["state"] == "online")

    def log(self):
        """Of the gateway that runs now."""
        return self.run(f"journalctl -o cat _SYSTEMD_INVOCATION_ID={self.shown('InvocationID')}", code=None)

    def send_readings(self, ahead_s=0):
        """The last whole interval, as the detectors."""
        start = (int(time.time()) + ahead_s) // 300 * 300 - 300
        reading = json.dumps({"time": start, "speed": 60 + start % 7, "volume": 100 + start % 11})
        for station in STATIONS:
            self.mqtt("pub", "detector", f"-q 1 -t ttp/north-gantry/readings/{station} -m '{reading}'")

    def shows_a_time(self, label="AIRPORT"):
        self.still_shows_a_time(label, self.send_readings)

    def still_shows_a_time(self, label="AIRPORT", meanwhile=lambda: None):
        """The log too, since the retained state may be that of a gateway before this one."""
        face = re.compile(rf"{label}\[nl\]\d+ MIN")
        self.online()
        self.wait("sign-states/gantry", lambda s: face.search(s["multi"] or "") and face.search(self.log()), meanwhile)
