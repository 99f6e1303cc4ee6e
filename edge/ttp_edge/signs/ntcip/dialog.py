"""The standard's dialogs with one sign: look, store, activate, read back."""

import time
from collections.abc import Callable

from ttp_edge.signs.ntcip import objects
from ttp_edge.signs.ntcip.objects import ActivateError, Column, ControlMode, Memory, MessageId, SnmpError
from ttp_edge.signs.ntcip.reader import Clock, Reader, unless_rejected
from ttp_edge.signs.ntcip.rows import Rows
from ttp_edge.signs.ntcip.sight import Sight, draws_nothing, is_unchanged, see, source_of
from ttp_edge.signs.ntcip.snmp import Client, RejectedError, SignError
from ttp_edge.site.schema import Sign

READ_BACK_S = 3.0


class YieldedError(SignError):
    """Not a fault: someone else has the sign. `state` says who."""

    def __init__(self, state: str, detail: str) -> None:
        super().__init__(detail)
        self.state = state


class ChangedError(YieldedError):
    def __init__(self) -> None:
        super().__init__("outranked", "the sign's message changed while ours was being sent")


class ActivationError(SignError):
    def __init__(self, code: int, detail: str) -> None:
        super().__init__(f"the sign refused to show the message: {detail}")
        self.code = code


class Dialog:
    def __init__(
        self, client: Client, sign: Sign, report: Callable[[str], None] = lambda _step: None, clock: Clock = time
    ) -> None:
        self._client, self._sign, self._report, self._clock = client, sign, report, clock
        self.reader = Reader(client, clock)
        self.rows = Rows(self.reader, sign.message_row, report)
        self.was_up = False
        """As far as we know, a message of ours is on the face, and we have not asked for it to go."""
        self._sent: tuple[bytes, MessageId] | None = None
        self._has_blank_type = True
        self._checked = False

    def forget(self) -> None:
        """After any fault, assume nothing about the sign."""
        self.rows.forget()
        self._checked = False

    def look(self) -> MessageId:
        """What the sign is showing. The first look also finds our rows, and checks that a message will clear."""
        if not self._checked:
            if problem := self.expiry_problem():
                raise SignError(problem)
            self._report("the end-of-duration message is blank")
            self.rows.find()
            self._checked = True
        return source_of(self._client)

    def see(self) -> Sight:
        return see(self._client, self._sent[0] if self._sent else None)

    def is_ours(self, showing: MessageId) -> bool:
        sight = self.see()
        return sight.ours and sight.source == showing

    def text_of(self, showing: MessageId) -> str:
        return "" if showing.is_blank else self.see().multi

    def is_local(self) -> bool:
        return self._client.number(objects.CONTROL_MODE) == ControlMode.LOCAL

    def faults(self) -> list[str]:
        bits = self.reader.number(objects.SHORT_ERROR_STATUS) or 0
        return [name for bit, name in objects.ERROR_BITS.items() if bits >> bit & 1]

    def show(self, multi: bytes, minutes: int, showing: MessageId) -> MessageId:
        """The whole dialog for one message. It looks for itself, since `showing` may be out of date."""
        if obstacle := self.obstacle(sight := self.see()):
            raise obstacle
        message = self.store(multi, self._sign.priority, sight)
        self.activate(message, multi, minutes, sight)
        return message

    def blank(self, showing: MessageId) -> MessageId:
        """Only ever our own message."""
        sight = self.see()
        return self.take_down(sight).source if sight.ours else showing

    def obstacle(self, sight: Sight, override_priority: int = 0) -> YieldedError | None:
        """Why we must wait. Asking anyway would set the sign's message error, which the centre sees as an alarm."""
        if sight.local:
            return YieldedError("local", "the sign is in local mode")
        may_replace = max(self._sign.replace_up_to, override_priority)
        if sight.ours or sight.priority <= max(may_replace, self._sign.priority if sight.is_blank else 0):
            return None
        if sight.is_blank:
            return YieldedError("outranked", f"a blank of priority {sight.priority} holds the sign")
        return YieldedError("outranked", "someone else's message is showing")

    def expiry_problem(self) -> str:
        """What is wrong with the message that follows ours when its duration ends."""
        code = self._client.octets(objects.END_DURATION_MESSAGE)
        message = MessageId.parse(code) if len(code) == 5 else objects.CURRENT
        remedy, priority = "set dmsEndDurationMessage to 07 00 01 00 00", message.row  # A blank's row is its priority.
        if not message.is_blank:
            lasting = message.memory in (Memory.PERMANENT, Memory.CHANGEABLE)
            text = unless_rejected(self._client.octets, message.oid(Column.MULTI)) if lasting else None
            if text is None or not draws_nothing(text):
                return f"its end-of-duration message is not blank, so it would not clear if the gateway died; {remedy}"
            priority = self._client.number(message.oid(Column.PRIORITY))
        if priority > max(self._sign.priority, self._sign.replace_up_to):
            return (
                f"its end-of-duration message is a blank of priority {priority}, "
                f"so it would stay dark after one expiry; {remedy}"
            )
        return ""

    def row_shown(self, sight: Sight) -> MessageId:
        """Our own record comes first, since the sign's may be late."""
        return self._sent[1] if self._sent and sight.ours and sight.text == self._sent[0] else sight.source

    def store(self, text: bytes, priority: int, sight: Sight) -> MessageId:
        """A message that is already stored is left as it is."""
        return self.rows.holding(text, priority) or self.rows.store(text, priority, self.row_shown(sight))

    def take_down(self, sight: Sight) -> Sight:
        """Replace our message with a blank of the lowest priority, which keeps nobody out."""
        if sight.is_blank and sight.priority == 1:
            return sight
        # The blank's own expiry must not bring on a bad end-of-duration message.
        minutes = objects.FOREVER if self.expiry_problem() else 1
        if self._has_blank_type:
            try:
                return self.activate(objects.BLANK, b"", minutes, sight)
            except ActivationError as refusal:
                # Signs of the standard's first version have no blank type (IRIS, OpSendDMSMessage).
                self._has_blank_type = refusal.code != ActivateError.WRONG_MEMORY_TYPE
        return self.activate(self.store(b"", 1, sight), b"", minutes, sight)

    def activate(self, message: MessageId, text: bytes, minutes: int, over: Sight) -> Sight:
        """At the least priority that replaces what we saw, so the sign itself refuses if anything higher came since."""
        if not is_unchanged(self._client, over):
            raise ChangedError
        self.was_up = self.was_up and bool(text)
        try:
            self._client.set(objects.ACTIVATE, message.activation(minutes, over.priority))
        except RejectedError as rejection:
            raise self._refusal(rejection) from None
        self.was_up, self._sent = bool(text), (text, message)
        self._report(f"activated for {minutes} min at priority {over.priority}")
        deadline = self._clock.monotonic() + READ_BACK_S
        while (sight := self.see()).text != text and not (sight.is_blank and not text):
            if sight.text != over.text:
                raise ChangedError
            if self._clock.monotonic() > deadline:
                self.was_up = False
                raise SignError("the sign accepted the message, but reads back another")
            self._clock.sleep(0.1)
        self._report("read back: it is showing")
        return sight

    def _refusal(self, rejection: RejectedError) -> SignError:
        if rejection.status == SnmpError.NO_SUCH_NAME:  # Ledstar's answer to the wrong community.
            return SignError("the sign refused the activation; check that the community or SNMPv3 user may write")
        code = self._client.number(objects.ACTIVATE_ERROR)
        if code == ActivateError.PRIORITY:
            return YieldedError("outranked", "a message of higher priority is showing")
        if code in (ActivateError.LOCAL_MODE, ActivateError.CENTRAL_OVERRIDE_MODE):
            return YieldedError("local", f"the sign is in {ActivateError.words(code)}")
        syntax = code == ActivateError.MULTI_SYNTAX
        return ActivationError(code, self.rows.multi_error() if syntax else ActivateError.words(code))
