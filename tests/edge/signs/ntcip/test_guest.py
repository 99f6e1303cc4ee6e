"""The rules of sharing a sign, on a stand-in clock."""

import random

import pytest

from tests.edge.signs.ntcip.bench import Bench
from ttp_edge.signs.ntcip import objects
from ttp_edge.signs.ntcip.guest import Wanted
from ttp_edge.signs.ntcip.objects import BLANK, CURRENT, Column, ControlMode, Memory, MessageId, Status
from ttp_edge.signs.ntcip.simulator.controller import Controller
from ttp_edge.signs.ntcip.simulator.quirks import Quirk


class Storm(Bench):
    """The centre, the power and the network act between any two of the guest's requests."""

    def __init__(self, seed):
        self.rng = rng = random.Random(seed)
        quirks = {quirk for quirk in Quirk if rng.random() < 0.3}
        super().__init__(Controller(3, 16, rng.choice([0, 4]), 12, quirks=quirks), yield_min=5)
        rows = [MessageId(Memory.CHANGEABLE, row) for row in (1, 2, 3, 5)]
        self.library = {
            self.centre_stores(row, f"ALERT {row.row}", p): p for row, p in zip(rows, (1, 2, 11, 200), strict=True)
        }
        self.blank = self.centre_stores(MessageId(Memory.CHANGEABLE, 4), "", 1)
        self.network, self.loss, self.rate, self.expiry = self.weather, 0, 0.004, {}

    def weather(self, oid, _value):
        if self.rng.random() < self.rate:
            self.disturb(activating=oid == objects.ACTIVATE)
        return self.rng.choice(["lost", "unanswered"]) if self.rng.random() < self.loss else None

    def disturb(self, activating=False):
        event = self.rng.choice(["message", "message", "blank", "end", "power", "mode"])
        if event == "power":
            self.controller.cut_power()
            self.sleep(0)
        elif event == "mode" or self.controller.values[objects.CONTROL_MODE] == ControlMode.LOCAL:
            self.centre_sets(objects.CONTROL_MODE, self.rng.choice([ControlMode.LOCAL, *[ControlMode.CENTRAL] * 3]))
        elif event == "message":
            # Within the last round trip only the sign can refuse us, and it does so by priority.
            least = self.cell(CURRENT, Column.PRIORITY) + 1 if activating else 0
            if choices := [message for message, priority in self.library.items() if priority >= least]:
                self.centre_activates(self.rng.choice(choices), self.rng.choice([1, 4, objects.FOREVER]))
        elif event == "blank":
            self.centre_activates(self.blank)
        else:
            self.centre_sets(objects.TIME_REMAINING, 0)

    def serve(self, oid, value):
        theirs = self.face if self.face.startswith("ALERT") else None
        try:
            return super().serve(oid, value)
        finally:
            assert theirs in (None, self.face) or self.fail(f"{theirs} was replaced")

    def sleep(self, seconds):
        super().sleep(seconds)
        if self.now > self.expiry.get(self.face, self.now) + 1:
            self.fail(f"{self.face} has expired")

    def fail(self, why):
        pytest.fail(f"at {self.now:.0f} s, {why}")  # Not an Exception, which the guest would take for the sign's.

    def predict(self, number, valid_s):
        self.wanted = Wanted(f"{number} MIN", self.now + valid_s, "predicted")
        self.expiry[self.wanted.multi] = self.wanted.until


@pytest.mark.parametrize("seed", range(30))
def test_we_never_touch_anothers_message_never_show_an_expired_time_and_always_come_back(seed):
    storm = Storm(seed)
    rng = storm.rng
    for number in range(40):
        storm.loss = rng.choice([0, 0, 0.02, 0.1, 1]) if seed % 3 else 0
        if rng.random() < 0.6:
            storm.predict(number, rng.uniform(90, 400))
        if rng.random() < 0.3:
            storm.disturb()
        if rng.random() < 0.1:
            storm.restart()
        storm.run(rng.uniform(0, 150))
    for message, priority in storm.library.items():
        cells = [storm.cell(message, column) for column in (Column.STATUS, Column.CRC, Column.PRIORITY, Column.OWNER)]
        assert cells == [Status.VALID, message.crc, priority, b""]
    storm.loss = storm.rate = 0
    storm.centre_sets(objects.CONTROL_MODE, ControlMode.CENTRAL)
    if storm.face.startswith("ALERT"):
        storm.centre_activates(storm.blank)
    storm.predict(99, 3600)
    assert (storm.run(5 * 60 + 30).state, storm.face) == ("showing", "99 MIN")


@pytest.mark.parametrize("priority", [1, 2, 3, 255])
def test_anothers_message_of_any_priority_is_waited_for_without_a_write(priority):
    (bench := Bench()).want("12 MIN")
    bench.centre_shows("SLOGAN", priority)
    bench.writes.clear()
    assert (bench.run(600).state, bench.face, bench.writes) == ("outranked", "SLOGAN", [])
    bench.centre_activates(BLANK)
    assert bench.run(0).state == "showing"


@pytest.mark.parametrize(("priority", "face"), [(5, "12 MIN"), (6, "SLOGAN")])
def test_a_site_may_replace_slogans_up_to_a_priority(priority, face):
    (bench := Bench(replace_up_to=5)).centre_shows("SLOGAN", priority)
    assert ("it replaced 'SLOGAN'" in bench.want("12 MIN").reason) == (face == "12 MIN")
    assert (bench.face, bench.refusals) == (face, 0)


def test_the_sign_itself_refuses_us_when_a_message_comes_between_the_look_and_the_activation():
    bench = Bench()
    bench.network = lambda oid, _value: bench.centre_shows("SCHEDULED", 2) if oid == objects.ACTIVATE else None
    assert (bench.want("12 MIN").state, bench.face) == ("outranked", "SCHEDULED")


@pytest.mark.parametrize(
    "blank",
    [
        lambda b: b.centre_activates(BLANK),
        lambda b: b.centre_sets(objects.TIME_REMAINING, 0),
        lambda b: b.centre_shows("[nl] ", 1),
    ],
)
def test_an_operators_blank_holds_for_half_an_hour_even_across_a_restart(blank):
    (bench := Bench()).want("12 MIN")
    bench.run(20)
    blank(bench)
    assert bench.run(600).state == "yielded"
    bench.restart()
    assert (bench.run(1180).state, bench.face) == ("yielded", "")
    assert (bench.run(30).state, bench.face) == ("showing", "12 MIN")


def test_our_own_blank_expiry_restart_and_power_cut_are_no_operators_blank():
    (bench := Bench()).want("12 MIN")
    bench.network = lambda oid, _value: "unanswered" if oid == objects.ACTIVATE else None
    bench.want("")
    bench.network = lambda *_: None
    assert bench.want("13 MIN").state == "showing"
    bench.network = lambda *_: "lost"
    assert (bench.run(200).state, bench.face) == ("unreachable", "")
    bench.network = lambda *_: None
    assert bench.run(20).state == "showing"
    bench.controller.cut_power()
    assert bench.run(0).state == "showing"
    bench.restart()
    assert (bench.want("").state, bench.face) == ("blank", "")
    bench.restart()
    assert (bench.want("14 MIN").state, bench.refusals) == ("showing", 0)


@pytest.mark.parametrize("valid_s", [61, 100, 125, 200, 601])
def test_the_signs_timer_ends_with_the_data_if_the_link_fails_in_the_last_minute(valid_s):
    (bench := Bench()).want("12 MIN", valid_s)
    bench.run(valid_s - 10)
    assert bench.face == "12 MIN"
    bench.sleep(11)
    assert bench.face == ""


def test_rows_of_the_release_are_ours_and_one_that_the_centre_rewrites_is_not():
    bench = Bench(Controller(3, 16, 0))
    old, new = (MessageId(Memory.CHANGEABLE, row) for row in (2, 3))
    bench.centre_activates(bench.centre_stores(old, "9 MIN", 2, b"ttp-edge"))
    assert (bench.want("12 MIN").state, bench.cell(new, Column.MULTI)) == ("showing", b"12 MIN")
    bench.want("13 MIN")
    assert bench.cell(old, Column.MULTI) == b"13 MIN"
    alert = bench.centre_stores(new, "AMBER ALERT", 1)  # It leaves our owner in place.
    bench.want("14 MIN")
    bench.centre_activates(alert)
    bench.restart()
    assert (bench.want("15 MIN").state, bench.face) == ("outranked", "AMBER ALERT")


def test_a_full_table_is_an_error_and_is_left_alone():
    bench = Bench(Controller(3, 16, 0, 3))
    bench.centre_stores(MessageId(Memory.CHANGEABLE, 3), "ALERT", 9)
    assert ("no two free message rows" in bench.want("12 MIN").reason, bench.writes) == (True, [])


@pytest.mark.parametrize("multi", ["CRASH", ""])
def test_an_override_has_its_own_priority_ends_a_yield_and_gives_the_priority_back(multi):
    (bench := Bench(override_priority=20)).want("12 MIN")
    bench.centre_activates(BLANK)
    assert bench.run(60).state == "yielded"
    bench.centre_shows("URGENT", 21)
    assert bench.want(multi, 600, override=1).state == "outranked"
    bench.centre_activates(BLANK)
    bench.centre_shows("ROADWORK", 20)
    bench.run(300)
    assert (bench.face, bench.cell(CURRENT, Column.PRIORITY)) == (multi, 20)
    bench.restart()
    assert (bench.want("13 MIN").state, bench.cell(CURRENT, Column.PRIORITY)) == ("showing", 2)
    bench.want(multi, 30, override=2)
    bench.run(31)
    assert (bench.face, bench.cell(CURRENT, Column.PRIORITY), bench.refusals) == ("", 1, 0)


def test_an_operator_can_blank_an_override_too():
    (bench := Bench()).want("CRASH", override=1)
    bench.centre_activates(BLANK)
    assert (bench.run(60).state, bench.want("CRASH", override=2).state) == ("yielded", "showing")


def test_a_high_blank_that_nobody_chose_is_an_error_and_an_operators_is_not():
    (bench := Bench()).centre_sets(objects.POWER_RECOVERY_MESSAGE, MessageId(Memory.BLANK, 255).code)
    bench.controller.cut_power()
    assert "left by power recovery" in bench.want("12 MIN").reason
    bench.centre_activates(MessageId(Memory.BLANK, 9))
    assert (bench.run(60).state, bench.refusals) == ("outranked", 0)


def test_every_fault_bit_has_a_name_while_we_wait():
    (bench := Bench()).centre_shows("CRASH", 9)
    bench.controller.values[objects.SHORT_ERROR_STATUS] = 0xFFFF
    assert len(set(bench.want("12 MIN").faults)) == 16
