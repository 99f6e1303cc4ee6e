"""Our two rows of a sign's message table: finding them, and storing messages in them."""

import contextlib
import re
from collections.abc import Callable, Iterator

from ttp_edge.signs.ntcip import objects
from ttp_edge.signs.ntcip.objects import Column, Memory, MessageId, MultiError, Status, ValidateError
from ttp_edge.signs.ntcip.reader import Reader, unless_rejected
from ttp_edge.signs.ntcip.sight import OWNER, is_own, owner_for
from ttp_edge.signs.ntcip.snmp import NoAnswerError, RejectedError, SignError

SETTLE_S = 10.0
REQUESTS = (Status.MODIFY_REQUEST, Status.VALIDATE_REQUEST, Status.NOT_USED_REQUEST)


class InvalidError(SignError):
    def __init__(self, why: str) -> None:
        super().__init__(f"the sign found the message invalid: {why}")
        self.why = why


class Rows:
    def __init__(self, reader: Reader, first: int, report: Callable[[str], None]) -> None:
        self._reader, self._client = reader, reader.client
        self._first, self._report = first, report
        self._rows: list[MessageId] = []
        self._stored: dict[MessageId, tuple[bytes, int]] = {}
        self._opened: set[MessageId] = set()
        """Unused rows that we began to edit, and may have lost touch with before our name was on them."""

    def forget(self) -> None:
        self._rows = []

    def find(self) -> list[MessageId]:
        if not self._rows:
            usable = filter(self._is_usable, self._candidates())
            rows = [row for _, row in zip(range(2), usable, strict=False)]
            if len(rows) < 2:
                raise SignError(
                    f"it has no two free message rows from {self._first} on; free some, or lower message_row"
                )
            self._rows = first, second = rows
            other = "" if first.memory == second.memory else f"{Memory.words(second.memory)} "
            self._report(f"using {Memory.words(first.memory)} rows {first.row} and {other}{second.row}")
        return self._rows

    def holding(self, text: bytes, priority: int) -> MessageId | None:
        """The sign is asked, because a refused activation raises an alarm, and a power cut empties volatile rows."""
        for row in [row for row, stored in self._stored.items() if stored == (text, priority)]:
            message = row._replace(crc=objects.message_crc(text))
            expected = {Column.STATUS: Status.VALID, Column.CRC: message.crc, Column.PRIORITY: priority}
            if all(unless_rejected(self._client.number, row.oid(c)) == value for c, value in expected.items()):
                return message
            del self._stored[row]
        return None

    def store(self, text: bytes, priority: int, shown: MessageId) -> MessageId:
        return self._define(self._spare(shown, 0), text, priority)

    def try_out(self, text: bytes, shown: MessageId) -> None:
        """In the second row if it can be, since the first may hold the note."""
        self._define(self._spare(shown, -1), text, 1)

    def note_yield(self, until: float) -> None:
        """Kept on the sign as an empty message's owner, so that it outlasts a restart. The next message replaces it."""
        self._stored.clear()
        self._define(self._spare(objects.BLANK, 0), b"", 1, b" off until %d" % until)
        self._stored.clear()

    def noted_yield(self) -> float:
        owner = unless_rejected(self._client.octets, self.find()[0].oid(Column.OWNER)) or b""
        match = re.fullmatch(re.escape(owner_for(b"")) + rb" off until (\d+)", owner)
        return float(match[1]) if match else 0.0

    def multi_error(self) -> str:
        error, position = self._client.number(objects.MULTI_ERROR), self._client.number(objects.MULTI_ERROR_POSITION)
        other = self._reader.octets(objects.MULTI_OTHER_ERROR) if error == MultiError.OTHER else None
        return f"{other.decode('latin-1') if other else MultiError.words(error)} at character {position + 1}"

    def _candidates(self) -> Iterator[MessageId]:
        # Volatile rows spare the sign's flash.
        for row in range(self._first, (self._reader.number(objects.MAX_VOLATILE) or 0) + 1):
            yield MessageId(Memory.VOLATILE, row)
        for row in range(self._first, self._client.number(objects.MAX_CHANGEABLE) + 1):
            yield MessageId(Memory.CHANGEABLE, row)

    def _is_usable(self, row: MessageId) -> bool:
        status = unless_rejected(self._client.number, row.oid(Column.STATUS))
        if status in (None, Status.NOT_USED):
            return status is not None
        owner, text = (self._client.octets(row.oid(column)) for column in (Column.OWNER, Column.MULTI))
        if status == Status.VALID:
            return is_own(owner, text)
        half_written = owner.partition(b" ")[0] == OWNER or not (owner or text)
        return is_own(owner, text) or (half_written and row in self._opened)

    def _spare(self, shown: MessageId, which: int) -> MessageId:
        """Looked at again before each edit, since the centre may have taken it."""
        for _ in range(2):
            row = [row for row in self.find() if row != shown._replace(crc=0)][which]
            if self._is_usable(row):
                return row
            self.forget()
        raise SignError("someone else is editing its message rows")

    def _define(self, row: MessageId, text: bytes, priority: int, note: bytes = b"") -> MessageId:
        message = row._replace(crc=objects.message_crc(text))
        self._stored.pop(row, None)
        self._opened.add(row)
        for again in (False, True):
            self._open(row)
            self._client.set(row.oid(Column.OWNER), owner_for(text) + note)
            self._client.set(row.oid(Column.MULTI), text)
            self._client.set(row.oid(Column.PRIORITY), priority)
            # Both are optional, and the CRC shows when one is on. Daktronics answers "bad value" for one that it
            # lacks (IRIS, OpSendDMSDefaults) and American Signal nothing, so they are set only then.
            for column in (Column.BEACON, Column.PIXEL_SERVICE) if again else ():
                with contextlib.suppress(RejectedError, NoAnswerError):
                    self._client.set(row.oid(column), 0)
            self._report(f"defined row {row.row} as {text.decode('latin-1')!r}")
            if self._ask(row, Status.VALIDATE_REQUEST) != Status.VALID:
                raise InvalidError(self._why_invalid())
            self._report("the sign validated it")
            if (theirs := self._client.number(row.oid(Column.CRC))) == message.crc:
                self._report(f"the CRCs agree ({theirs:04X})")
                self._opened.discard(row)
                self._stored[row] = text, priority
                return message
        raise SignError(f"the sign's CRC is {theirs:04X} and ours {message.crc:04X}, so it holds some other text")

    def _open(self, row: MessageId) -> None:
        if self._ask(row, Status.MODIFY_REQUEST) != Status.MODIFYING:
            self._ask(row, Status.NOT_USED_REQUEST)
            if (status := self._ask(row, Status.MODIFY_REQUEST)) != Status.MODIFYING:
                raise SignError(
                    f"row {row.row} cannot be edited: it stays '{Status.words(status)}'; "
                    "check that the community or SNMPv3 user may write"
                )

    def _ask(self, row: MessageId, request: Status) -> int:
        # Some signs refuse a request that they then carry out, and so does any sign for one sent twice.
        with contextlib.suppress(RejectedError):
            self._client.set(row.oid(Column.STATUS), request)
        clock = self._reader.clock
        deadline = clock.monotonic() + SETTLE_S
        # Daktronics briefly reports the request itself as the status (IRIS, OpSendDMSFonts).
        busy = (Status.VALIDATING, *REQUESTS)
        while (status := self._client.number(row.oid(Column.STATUS))) in busy and clock.monotonic() < deadline:
            clock.sleep(0.1)
        return status

    def _why_invalid(self) -> str:
        with contextlib.suppress(RejectedError):
            error = self._client.number(objects.VALIDATE_ERROR)
            if error == ValidateError.MULTI_SYNTAX:
                return self.multi_error()
            if error not in (ValidateError.NONE, ValidateError.OTHER):
                return ValidateError.words(error)
        return "it gave no reason"  # As Addco signs may (IRIS, OpSendDMSMessage).
