"""The client against Net-SNMP's agent."""

import subprocess
import sys
import time
from types import SimpleNamespace

import pytest
from pysnmp.proto.api import v2c

from tests.processes import Processes
from tests.signs import Relay
from tests.snmp import AUTHS, LOCATION, PRIVACIES, Snmpd, client, user, write_passwords
from ttp_edge.errors import InputError
from ttp_edge.signs.ntcip import v3
from ttp_edge.signs.ntcip.snmp import LoginError, NoAnswerError, RejectedError
from ttp_edge.signs.ntcip.usm import AUTHENTICATED, Keys, Report, Sealed, User, seal

TRANSPORTS = ["udp", "tcp"]
ENGINE_ID, ENGINE_BOOTS = ((1, 3, 6, 1, 6, 3, 10, 2, 1, number, 0) for number in (1, 2))


@pytest.fixture(scope="module")
def snmpd(tmp_path_factory):
    with Processes(tmp_path_factory.mktemp("snmpd")) as processes:
        yield Snmpd(processes)


@pytest.mark.parametrize("transport", TRANSPORTS)
@pytest.mark.parametrize(
    "keys",
    [{"snmp": version, "community_file": "community"} for version in ("v1", "v2c")]
    + [user(auth, privacy) for auth in AUTHS for privacy in PRIVACIES],
    ids=lambda keys: keys.get("snmp_user", keys["snmp"]),
)
def test_every_version_and_algorithm_writes_and_reads(snmpd, transport, keys):
    sign, text = snmpd.client(transport, **keys), f"{transport} {keys}".encode()
    sign.set(LOCATION, text)
    assert sign.octets(LOCATION) == text
    with pytest.raises(RejectedError, match="no such name"):
        sign.number((1, 3, 6, 1, 4, 1, 1206, 0))
    sign.close()


@pytest.mark.parametrize("transport", TRANSPORTS)
@pytest.mark.parametrize(
    ("mistake", "kind", "words"),
    [
        ({"snmp_user": "nobody"}, LoginError, "check snmp_user"),
        ({"auth_file": "wrong"}, LoginError, "check auth_file and auth"),
        ({"auth": "sha256"}, LoginError, "check auth_file and auth"),
        ({"privacy_file": "wrong", "timeout_s": 0.2}, NoAnswerError, "check privacy_file and privacy"),
        ({"privacy_file": None}, RejectedError, "needs privacy_file"),
        ({"snmp_user": "sha-None"}, LoginError, "another security level"),
        ({"snmp_user": "reader"}, RejectedError, "may write"),
    ],
)
def test_each_mistake_is_named_without_a_secret(snmpd, transport, mistake, kind, words):
    with pytest.raises(kind, match=words) as raised:
        snmpd.client(transport, **user() | mistake).set(LOCATION, b"never")
    assert "s3cr" not in str(raised.value)
    assert snmpd.client(transport, **user()).octets(LOCATION) != b"never"


def test_a_reboot_a_lost_count_of_boots_and_a_new_controller_cost_no_request(processes):
    snmpd = Snmpd(processes)
    signs = [snmpd.client(transport, **user()) for transport in TRANSPORTS]
    for engine, boots in (("first", 1), ("first", 7), ("first", 2), ("second", 1)):
        if (engine, boots) != ("first", 1):
            snmpd.restart(engine=engine, boots=boots)
        for sign in signs:
            assert sign.number(ENGINE_BOOTS) == boots
            assert sign.octets(ENGINE_ID).endswith(engine.encode())


def test_a_clock_that_has_drifted_out_of_the_time_window_is_set_again(snmpd, monkeypatch):
    sign = snmpd.client(**user())
    refusals = sign.number(Report.NOT_IN_TIME_WINDOW.oid)
    monkeypatch.setattr(v3, "time", SimpleNamespace(monotonic=lambda: time.monotonic() + 200))
    assert [sign.number(Report.NOT_IN_TIME_WINDOW.oid) for _ in range(2)] == [refusals + 1] * 2


def relayed(snmpd, processes, change, **keys):
    return snmpd.client(port=Relay(processes, snmpd.ports["udp"], change).port, timeout_s=0.2, **keys)


def test_privacy_hides_the_text_and_never_repeats_a_salt(snmpd, processes):
    seen = []
    for privacy in ("aes", None):
        sign = relayed(snmpd, processes, lambda message: seen.append(message) or [message], **user(privacy=privacy))
        sign.set(LOCATION, b"12 MIN")
        assert sign.octets(LOCATION) == b"12 MIN"
        assert any(b"12 MIN" in message for message in seen) == (privacy is None)
    salts = [salt for message in seen if (salt := Sealed.parse(message).salt)]
    assert len(set(salts)) == len(salts) >= 4


def test_a_recorded_answer_is_ignored_when_its_request_id_comes_round(snmpd, processes):
    recorded = []

    def replay(message):
        if b"old" in message:
            recorded.append(message)
        return [*recorded[-1:], message] if b"new" in message else [message]

    sign = relayed(snmpd, processes, replay, **user(privacy=None))
    writer = snmpd.client(**user())
    writer.set(LOCATION, b"old")
    assert sign.octets(LOCATION) == b"old"
    writer.set(LOCATION, b"new")
    assert {sign.octets(LOCATION) for _ in range(130)} == {b"new"}


@pytest.mark.parametrize("spoil", ["altered", "unauthenticated", "other key", "unencrypted"])
def test_an_answer_without_the_users_full_security_is_ignored(snmpd, processes, spoil):
    def change(message):
        sealed = Sealed.parse(message)
        keys = Keys(User(b"", "sha", b"auth-s3cret", "aes", "privacy-s3crét".encode()), sealed.header.engine_id)
        pdu = sealed.pdu(keys)
        if not pdu.isSameTypeWith(v2c.ResponsePDU()):
            return [message]
        if spoil == "altered":
            return [message[:-1] + bytes([message[-1] ^ 1])]
        if spoil == "other key":
            other = User(b"", "sha", b"wrong-s3cret", "aes", "privacy-s3crét".encode())
            return [seal(sealed.header, pdu, Keys(other, sealed.header.engine_id))]
        return [seal(sealed.header._replace(flags=AUTHENTICATED if spoil == "unencrypted" else 0), pdu, keys)]

    snmpd.client(**user()).set(LOCATION, b"12 MIN")
    with pytest.raises(NoAnswerError, match="were ignored"):
        relayed(snmpd, processes, change, **user()).octets(LOCATION)


@pytest.mark.parametrize(
    ("content", "words"),
    [(b"s3cr\n", "too short"), (b"s3cret-one\ns3cret-two\n", "one line"), (b"s3cr\xe9t-latin", "UTF-8")],
)
def test_an_unusable_password_file_is_refused_at_the_start(tmp_path, content, words):
    write_passwords(tmp_path)
    (tmp_path / "privacy").write_bytes(content)
    with pytest.raises(InputError, match=f"privacy: .*{words}") as raised:
        client(tmp_path, 1, **user())
    assert "s3cr" not in str(raised.value).replace(str(tmp_path), "")


def test_a_password_saved_on_windows_with_empty_lines_is_accepted(snmpd):
    (snmpd.folder / "notepad").write_bytes("privacy-s3crét\r\n  \r\n".encode("utf-16"))
    assert snmpd.client(**user() | {"privacy_file": "notepad"}).number(ENGINE_BOOTS) == 1


def test_a_site_without_v3_loads_none_of_it():
    code = "import sys, ttp_edge.signs.ntcip.driver; sys.exit('ttp_edge.signs.ntcip.usm' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
