"""Fail unless an installed gateway puts a message on the simulated sign over SNMPv3: live_sign.py COMMAND"""

import subprocess
import sys
import tempfile
from pathlib import Path

from tests.processes import LOOPBACK, Processes
from tests.roads import site_file
from tests.signs import SignSim
from tests.snmp import write_passwords

LOGIN = {"snmp_user": "gateway", "auth": "sha256", "privacy": "aes256"}
FILES = {"auth_file": "auth", "privacy_file": "privacy"}

with tempfile.TemporaryDirectory() as scratch, Processes(folder := Path(scratch)) as processes:
    write_passwords(folder)
    options = LOGIN | {key: folder / name for key, name in FILES.items()}
    sign = SignSim(processes, *(f"--{key.replace('_', '-')}={value}" for key, value in options.items()))
    keys = {"address": f"{LOOPBACK}:{sign.port}", "snmp": "v3"} | LOGIN | FILES
    site = site_file(folder, sign="".join(f'{key} = "{value}"\n' for key, value in keys.items()))
    subprocess.run([sys.argv[1], "sign-test", site, "--text", "EMULATED", "--seconds", "0"], check=True)
    if "EMULATED" not in sign.process.log():
        sys.exit("the sign did not show the message")
