"""The simulated sign over TCP and as SNMPv3, for Net-SNMP's tools and for `sign-test`."""

import socket
import subprocess

import pytest
from pysnmp.proto.api import v2c

from tests.processes import LOOPBACK, Processes, program, refused, ttp
from tests.roads import site_file
from tests.signs import COMMUNITY, DMS, SignSim
from tests.snmp import AUTH, PRIVACY, net_snmp_env, write_passwords
from ttp_edge.signs.ntcip.simulator.engine import Engine
from ttp_edge.signs.ntcip.usm import AUTHENTICATED, REPORTABLE, Header, Keys, Sealed, User, seal

USER = {"-v": "3", "-l": "authPriv", "-u": "gateway", "-a": "SHA-256", "-A": AUTH, "-x": "AES-256", "-X": PRIVACY}
VOLATILE_ROWS = f"{DMS}.5.6.0"


@pytest.fixture(scope="module")
def sign(tmp_path_factory):
    with Processes(folder := tmp_path_factory.mktemp("sign")) as processes:
        write_passwords(folder)
        yield SignSim(
            processes,
            *("--tcp", "--snmp-user", "gateway", "--auth", "sha256", "--privacy", "aes256"),
            *("--auth-file", folder / "auth", "--privacy-file", folder / "privacy"),
        )


def net_snmp(sign, tool, transport, login, *arguments):
    command = [program(tool, "snmp"), "-Oqv", *(word for pair in login.items() for word in pair)]
    result = subprocess.run(
        [*command, f"{transport}:{LOOPBACK}:{sign.port}", *arguments],
        capture_output=True,
        text=True,
        timeout=30,
        env=net_snmp_env(sign.processes.folder),
    )
    return (result.stderr if result.returncode else result.stdout).strip()


@pytest.mark.parametrize("transport", ["udp", "tcp"])
@pytest.mark.parametrize("login", [USER, {"-v": "1", "-c": COMMUNITY}, {"-v": "2c", "-c": COMMUNITY}])
def test_net_snmp_writes_and_reads(sign, transport, login):
    text = f"{transport} {login['-v']}"
    assert net_snmp(sign, "snmpset", transport, login, f"{DMS}.5.8.1.9.3.1", "i", "6") == "6"
    net_snmp(sign, "snmpset", transport, login, f"{DMS}.5.8.1.3.3.1", "s", text)
    assert net_snmp(sign, "snmpget", transport, login, f"{DMS}.5.8.1.3.3.1") == f'"{text}"'
    assert net_snmp(sign, "snmpset", transport, login, f"{DMS}.5.8.1.9.3.1", "i", "8") == "8"


@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        ({"-u": "nobody"}, "Unknown user name"),
        ({"-A": "wrong-s3cret"}, "Authentication failure"),
        ({"-X": "wrong-s3cret"}, "Decryption error"),
        ({"-l": "authNoPriv"}, "authorizationError"),
        ({"-l": "noAuthNoPriv"}, "authorizationError"),
    ],
)
def test_net_snmp_understands_each_refusal(sign, mistake, words):
    assert words in net_snmp(sign, "snmpget", "tcp", USER | mistake, VOLATILE_ROWS)


def test_a_caller_that_stalls_or_sends_text_holds_up_nobody(sign):
    address = LOOPBACK, sign.port
    with socket.create_connection(address, 10) as stalled, socket.create_connection(address, 10) as lost:
        stalled.sendall(b"\x30\x20\x02")
        lost.sendall(b"AT\r\n")
        assert lost.recv(1) == b""
        assert net_snmp(sign, "snmpget", "tcp", USER, VOLATILE_ROWS) == "8"


def test_sign_test_works_through_v3_over_tcp(sign, tmp_path):
    write_passwords(tmp_path)
    keys = (
        f'address = "{LOOPBACK}:{sign.port}"\ntransport = "tcp"\nsnmp = "v3"\nsnmp_user = "gateway"\n'
        'auth = "sha256"\nauth_file = "auth"\nprivacy = "aes256"\nprivacy_file = "{}"\n'
    )
    good = site_file(tmp_path, sign=keys.format("privacy"))
    assert "is gone" in ttp("sign-test", good, "--text", "VIA MODEM", "--seconds", 0).stdout
    assert "VIA MODEM" in sign.process.log()
    said = ttp("sign-test", site_file(tmp_path, sign=keys.format("wrong")), code=1).stderr
    assert "check privacy_file" in said
    assert "s3cr" not in said


@pytest.mark.parametrize(("boots", "time_s", "obeyed"), [(1, 0, True), (1, 140, True), (1, 200, False), (2, 0, False)])
def test_the_simulator_obeys_only_inside_the_time_window(boots, time_s, obeyed):
    user, heard = User(b"gateway", "sha", AUTH.encode()), []
    engine = Engine(user)
    v2c.apiPDU.set_defaults(request := v2c.GetRequestPDU())
    found = Sealed.parse(engine.answer(Sealed.parse(seal(Header(1, REPORTABLE), request, None)), heard.append))
    header = Header(2, AUTHENTICATED, found.header.engine_id, boots, time_s, user.name)
    engine.answer(Sealed.parse(seal(header, request, Keys(user, header.engine_id))), heard.append)
    assert len(heard) == obeyed


def test_a_user_needs_a_password():
    assert "--auth-file" in refused("sign-sim", "--port", 1, "--snmp-user", "gateway")
