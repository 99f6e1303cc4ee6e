"""What is on a sign's face, and whose it is."""

import re
from typing import NamedTuple

from ttp_edge.signs.ntcip import objects
from ttp_edge.signs.ntcip.objects import CURRENT, Column, ControlMode, MessageId, SourceMode
from ttp_edge.signs.ntcip.reader import unless_rejected
from ttp_edge.signs.ntcip.snmp import Client, SignError

OWNER = b"ttp-edge"
UNREADABLE = b"(a message that the sign will not read back)"
LOOKS = 3
_DRAWS_NOTHING = re.compile(rb"(\s|\[/?(nl|np|jl|jp|fo|pt|cf|sc|fl)[^\[\]]*\])*", re.IGNORECASE)


def owner_for(text: bytes) -> bytes:
    """It names the text, because a centre that rewrites a row need not rewrite its owner."""
    return b"%s %04X" % (OWNER, objects.message_crc(text))


def is_own(owner: bytes, text: bytes) -> bool:
    """A row that an earlier version wrote has the bare name."""
    return owner == OWNER or owner.startswith(owner_for(text))


def draws_nothing(text: bytes) -> bool:
    return bool(_DRAWS_NOTHING.fullmatch(text))


class Sight(NamedTuple):
    source: MessageId
    text: bytes
    priority: int
    """The run-time priority: the least activation priority that replaces it."""
    ours: bool
    cause: int
    """A `SourceMode`."""
    local: bool

    @property
    def is_blank(self) -> bool:
        return draws_nothing(self.text)

    @property
    def multi(self) -> str:
        return "" if self.is_blank else self.text.decode("latin-1")

    @property
    def is_by_hand(self) -> bool:
        return self.cause in (SourceMode.CENTRAL, SourceMode.LOCAL, SourceMode.EXTERNAL)


def see(client: Client, last_sent: bytes | None = None) -> Sight:
    """It takes several requests, so it starts again if the face changes among them."""
    for _ in range(LOOKS):
        sight = _sight(client, buffer := _buffer(client), last_sent)
        if _buffer(client) == buffer:
            return sight
    raise SignError("its message changes faster than it can be read")


def is_unchanged(client: Client, sight: Sight) -> bool:
    """One request wherever the sign allows, so that the least time passes before the activation that follows."""
    text = _buffer(client)
    return source_of(client) == sight.source if text is None else text == sight.text


def source_of(client: Client) -> MessageId:
    code = client.octets(objects.TABLE_SOURCE)
    # Old Skyline signs give an invalid source after a long outage (IRIS, OpQueryDMSMessage).
    return MessageId.parse(code) if len(code) == 5 else objects.BLANK


def _buffer(client: Client) -> bytes | None:
    return unless_rejected(client.octets, CURRENT.oid(Column.MULTI))


def _sight(client: Client, text: bytes | None, last_sent: bytes | None) -> Sight:
    """The current buffer decides, not the source. Some signs report a new source a moment late, and Skyline gives the
    buffer itself as the source of a message restored after a power cut."""

    def octets(row: MessageId, column: Column) -> bytes:
        return unless_rejected(client.octets, row.oid(column)) or b""

    source, row = source_of(client), CURRENT
    if source.is_stored and (text is None or draws_nothing(text)):
        stored = unless_rejected(client.octets, source.oid(Column.MULTI))
        # Where the two disagree, another's message is taken to be there.
        if text is None or (stored and not draws_nothing(stored) and not is_own(octets(source, Column.OWNER), stored)):
            text, row = stored, source
    if text is None:
        text = b"" if source.is_blank else UNREADABLE
    owner = octets(row, Column.OWNER)
    if not owner and source.is_stored and source.crc == objects.message_crc(text):
        owner = octets(source, Column.OWNER)
    restored = not owner and not source.is_stored and bool(text) and text == last_sent
    priority = unless_rejected(client.number, row.oid(Column.PRIORITY))
    if not priority:
        priority = max(1, source.row) if source.is_blank and draws_nothing(text) else 255
    # A sign may leave the last owner in the buffer when it blanks.
    ours = (is_own(owner, text) and bool(text or owner != OWNER or source.is_stored)) or restored
    cause = unless_rejected(client.number, objects.SOURCE_MODE) or SourceMode.OTHER
    return Sight(source, text, priority, ours, cause, client.number(objects.CONTROL_MODE) == ControlMode.LOCAL)
