"""A guest, a simulated sign and its centre in one process, on a clock that only moves when told to."""

from tests.roads import NOON
from ttp_edge.signs.ntcip import objects
from ttp_edge.signs.ntcip.driver import BRIEF_S
from ttp_edge.signs.ntcip.guest import Guest, Wanted
from ttp_edge.signs.ntcip.objects import Column, Memory, MessageId, SnmpError, Status
from ttp_edge.signs.ntcip.simulator.controller import Controller, SetError
from ttp_edge.signs.ntcip.snmp import NoAnswerError, RejectedError
from ttp_edge.site import Sign

TIMEOUT_S = 9.5


class Bench:
    """It is the guest's clock and its client. `network` says of each request: "lost", "unanswered", or nothing."""

    def __init__(self, controller=None, layout=None, **keys):
        self.controller, self.layout = controller or Controller(3, 16), layout
        self.sign = layout.sign if layout else Sign(id="s", routes=("main",), **keys)
        self.now, self.network, self.writes, self.refusals = 0.0, lambda _oid, _value: None, [], 0
        self.wanted = Wanted("", 0, "nothing yet")
        self.restart()

    def restart(self):
        self.guest = Guest(self.sign, self, self.layout, self)

    def monotonic(self):
        return self.now

    def time(self):
        return NOON + self.now

    def sleep(self, seconds):
        self.now += seconds
        self.controller.tick(self.now / 60)

    def set(self, oid, value=None):
        self.sleep(0.01)
        fate = self.network(oid, value)
        if fate != "lost" and not self.controller.ignores(oid):
            try:
                answer = self.serve(oid, value)
                if not fate:
                    return answer
            except SetError as error:
                self.refusals += oid == objects.ACTIVATE
                if not fate:
                    raise RejectedError(error.status, oid) from None
        self.sleep(TIMEOUT_S)
        raise NoAnswerError("no answer")

    number = octets = set

    def serve(self, oid, value):
        if value is not None:
            self.writes.append((oid, value))
            self.controller.set(oid, value, self.now / 60)
        if oid not in self.controller.values:
            raise SetError(SnmpError.NO_SUCH_NAME)
        return self.controller.values[oid]

    def want(self, multi, valid_s=36_000, override=0):
        self.wanted = Wanted(multi, self.now + valid_s, "wanted", override, valid_s < BRIEF_S)
        return self.run(0)

    def run(self, seconds):
        end = self.now + seconds
        while True:
            state, wait_s = self.guest.poll(self.wanted)
            if self.now >= end:
                return state
            self.sleep(min(wait_s, end - self.now))

    @property
    def face(self):
        return " ".join(line for page in self.controller.face for line in page).strip()

    def cell(self, row, column):
        return self.controller.values[row.oid(column)]

    def centre_sets(self, oid, value):
        self.controller.set(oid, value, self.now / 60)

    def centre_stores(self, row, text, priority, owner=None):
        cells = {Column.MULTI: text.encode(), Column.PRIORITY: priority} | ({Column.OWNER: owner} if owner else {})
        for column, value in [
            (Column.STATUS, Status.MODIFY_REQUEST),
            *cells.items(),
            (Column.STATUS, Status.VALIDATE_REQUEST),
        ]:
            self.centre_sets(row.oid(column), value)
        return row._replace(crc=self.cell(row, Column.CRC))

    def centre_activates(self, message, minutes=objects.FOREVER):
        self.centre_sets(objects.ACTIVATE, message.activation(minutes, 255))

    def centre_shows(self, text, priority):
        self.centre_activates(self.centre_stores(MessageId(Memory.CHANGEABLE, 1), text, priority))
