"""The standard's dialogs with one sign: define, validate, compare the CRC, activate, read back."""

import contextlib
import time
from collections.abc import Callable

from ttp_edge.signs.ntcip import objects
from ttp_edge.signs.ntcip.objects import (
    ActivateError,
    Column,
    ControlMode,
    Memory,
    MessageId,
    MultiError,
    SnmpError,
    Status,
    ValidateError,
)
from ttp_edge.signs.ntcip.snmp import Client, NoAnswerError, RejectedError, SignError
from ttp_edge.site.schema import Sign

OWNER = b"ttp-edge"
SETTLE_S = 10.0
REQUESTS = (Status.MODIFY_REQUEST, Status.VALIDATE_REQUEST, Status.NOT_USED_REQUEST)


class YieldedError(SignError):
    """Not a fault: someone else has the sign. `state` says who."""

    def __init__(self, state: str, detail: str) -> None:
        super().__init__(detail)
        self.state = state


class ActivationError(SignError):
    def __init__(self, code: int, detail: str) -> None:
        super().__init__(f"the sign refused to show the message: {detail}")
        self.code = code


class Dialog:
    def __init__(self, client: Client, sign: Sign, report: Callable[[str], None] = lambda _step: None) -> None:
        self._client = client
        self._sign = sign
        self._report = report
        self.forget()

    def forget(self) -> None:
        """After any fault, assume nothing about the sign."""
        self._rows: list[MessageId] = []
        self._stored: dict[MessageId, bytes] = {}
        self._lacking: set[Column] = set()

    def look(self) -> MessageId:
        """What the sign is showing. The first look also finds our rows, and checks that a message will clear."""
        if not self._rows:
            self._check_end_of_duration()
            self._rows = self._find_rows()
        code = self._client.octets(objects.TABLE_SOURCE)
        # Old Skyline signs give an invalid source after a long outage.
        return MessageId.parse(code) if len(code) == 5 else objects.BLANK

    def is_ours(self, showing: MessageId) -> bool:
        return showing._replace(crc=0) in self._rows

    def text_of(self, showing: MessageId) -> str:
        if showing.is_blank:
            return ""
        text = self._stored.get(showing)
        if text is None:
            text = self._optional_text(objects.CURRENT.oid(Column.MULTI))
        return "(a message that the sign will not read back)" if text is None else text.decode("latin-1")

    def is_local(self) -> bool:
        return self._client.number(objects.CONTROL_MODE) == ControlMode.LOCAL

    def faults(self) -> list[str]:
        with contextlib.suppress(RejectedError, NoAnswerError):
            bits = self._client.number(objects.SHORT_ERROR_STATUS)
            return [name for bit, name in objects.ERROR_BITS.items() if bits >> bit & 1]
        return []

    def show(self, multi: bytes, minutes: int, showing: MessageId) -> MessageId:
        """A message that is already stored is only activated, which is also how it is renewed."""
        if stored := next((message for message, text in self._stored.items() if text == multi), None):
            try:
                return self._activate(stored, minutes)
            except ActivationError:
                self._stored.clear()  # A reboot empties the volatile rows.
        spare = next(row for row in self._rows if row != showing._replace(crc=0))
        return self._activate(self._define(spare, multi), minutes)

    def blank(self, showing: MessageId) -> MessageId:
        """Only ever our own message. A blank's row number is its priority."""
        if not self.is_ours(showing) or self._stored.get(showing) == b"":
            return showing
        try:
            return self._activate(MessageId(Memory.BLANK, self._sign.priority), 1)
        except ActivationError:
            return self.show(b"", 1, showing)  # Signs of the standard's first version have no blank type.

    def _check_end_of_duration(self) -> None:
        code = self._client.octets(objects.END_DURATION_MESSAGE)
        message = MessageId.parse(code) if len(code) == 5 else objects.CURRENT
        stored_blank = (
            message.memory in (Memory.PERMANENT, Memory.CHANGEABLE)
            and self._optional_text(message.oid(Column.MULTI)) == b""
        )
        if not message.is_blank and not stored_blank:
            raise SignError(
                "its end-of-duration message is not blank, so it would not clear if the gateway died; "
                "set dmsEndDurationMessage to 07 00 01 00 00"
            )
        self._report("the end-of-duration message is blank")

    def _find_rows(self) -> list[MessageId]:
        first = self._sign.message_row
        # Volatile rows spare the sign's flash.
        for memory, count in ((Memory.VOLATILE, objects.MAX_VOLATILE), (Memory.CHANGEABLE, objects.MAX_CHANGEABLE)):
            with (
                contextlib.suppress(RejectedError, NoAnswerError)
                if memory == Memory.VOLATILE
                else contextlib.nullcontext()
            ):
                if self._client.number(count) > first:
                    self._report(f"using {Memory.words(memory)} rows {first} and {first + 1}")
                    return [MessageId(memory, first), MessageId(memory, first + 1)]
        raise SignError(f"it has no message rows {first} and {first + 1}; lower message_row")

    def _define(self, row: MessageId, multi: bytes) -> MessageId:
        client = self._client
        self._stored = {message: text for message, text in self._stored.items() if message.row != row.row}
        if self._ask(row, Status.MODIFY_REQUEST) != Status.MODIFYING:
            self._ask(row, Status.NOT_USED_REQUEST)
            if (status := self._ask(row, Status.MODIFY_REQUEST)) != Status.MODIFYING:
                if self.is_local():
                    raise YieldedError("local", "the sign is in local mode")
                raise SignError(
                    f"row {row.row} cannot be edited: it stays '{Status.words(status)}'; "
                    "check that the community may write"
                )
        client.set(row.oid(Column.MULTI), multi)
        client.set(row.oid(Column.OWNER), OWNER)
        client.set(row.oid(Column.PRIORITY), self._sign.priority)
        for column in sorted({Column.BEACON, Column.PIXEL_SERVICE} - self._lacking):
            try:
                client.set(row.oid(column), 0)
            except (RejectedError, NoAnswerError):
                # Both are optional. Daktronics says "bad value" for one that it lacks; American Signal says nothing.
                self._lacking.add(column)
        self._report(f"defined row {row.row}")
        if self._ask(row, Status.VALIDATE_REQUEST) != Status.VALID:
            raise SignError(f"the sign found the message invalid: {self._why_invalid()}")
        self._report("the sign validated it")
        message, theirs = row._replace(crc=objects.message_crc(multi)), client.number(row.oid(Column.CRC))
        if theirs != message.crc:
            raise SignError(f"the sign's CRC is {theirs:04X} and ours {message.crc:04X}, so it holds some other text")
        self._report(f"the CRCs agree ({theirs:04X})")
        self._stored[message] = multi
        return message

    def _ask(self, row: MessageId, request: Status) -> int:
        # Some signs refuse a request that they then carry out, and so does any sign for one sent twice.
        with contextlib.suppress(RejectedError):
            self._client.set(row.oid(Column.STATUS), request)
        deadline = time.monotonic() + SETTLE_S
        # Daktronics briefly reports the request itself as the status.
        while (status := self._client.number(row.oid(Column.STATUS))) in (
            Status.VALIDATING,
            *REQUESTS,
        ) and time.monotonic() < deadline:
            time.sleep(0.1)
        return status

    def _why_invalid(self) -> str:
        with contextlib.suppress(RejectedError):
            error = self._client.number(objects.VALIDATE_ERROR)
            if error == ValidateError.MULTI_SYNTAX:
                return self._multi_error()
            if error not in (ValidateError.NONE, ValidateError.OTHER):
                return ValidateError.words(error)
        return "it gave no reason"  # As Addco signs may.

    def _multi_error(self) -> str:
        error, position = self._client.number(objects.MULTI_ERROR), self._client.number(objects.MULTI_ERROR_POSITION)
        other = self._optional_text(objects.MULTI_OTHER_ERROR) if error == MultiError.OTHER else None
        return f"{other.decode('latin-1') if other else MultiError.words(error)} at character {position + 1}"

    def _activate(self, message: MessageId, minutes: int) -> MessageId:
        try:
            self._client.set(objects.ACTIVATE, message.activation(minutes, self._sign.priority))
        except RejectedError as rejection:
            if rejection.status == SnmpError.NO_SUCH_NAME:  # Ledstar's answer to the wrong community.
                raise SignError("the sign refused the activation; check that the community may write") from None
            code = self._client.number(objects.ACTIVATE_ERROR)
            if code == ActivateError.PRIORITY:
                raise YieldedError("outranked", "a message of higher priority is showing") from None
            if code in (ActivateError.LOCAL_MODE, ActivateError.CENTRAL_OVERRIDE_MODE):
                raise YieldedError("local", f"the sign is in {ActivateError.words(code)}") from None
            raise ActivationError(
                code, self._multi_error() if code == ActivateError.MULTI_SYNTAX else ActivateError.words(code)
            ) from None
        self._report(f"activated for {minutes} min at priority {self._sign.priority}")
        showing = self.look()
        if showing != message and not (message.is_blank and showing.is_blank):
            raise SignError("the sign accepted the message, but reads back another")
        self._report("read back: it is showing")
        return showing

    def _optional_text(self, oid: objects.Oid) -> bytes | None:
        try:
            return self._client.octets(oid)
        except RejectedError:
            return None
