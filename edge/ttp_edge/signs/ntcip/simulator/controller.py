"""A simulated sign controller: its message table, priorities and timer. It is given the time in minutes."""

import math
import struct
from collections.abc import Callable, Collection

from ttp_edge.signs.ntcip import objects
from ttp_edge.signs.ntcip.objects import (
    ActivateError,
    Column,
    ControlMode,
    Memory,
    MessageId,
    MultiError,
    Oid,
    SnmpError,
    SourceMode,
    Status,
    ValidateError,
    Value,
)
from ttp_edge.signs.ntcip.simulator import markup
from ttp_edge.signs.ntcip.simulator.matrix import Matrix
from ttp_edge.signs.ntcip.simulator.quirks import Quirk

PAGES = 3
LONGEST_MULTI = 500
LATE_MIN = 0.01
EMPTY_ROW: dict[Column, Value] = {
    Column.MULTI: b"",
    Column.OWNER: b"",
    Column.CRC: 0,
    Column.BEACON: 0,
    Column.PIXEL_SERVICE: 0,
    Column.PRIORITY: 1,
    Column.STATUS: Status.NOT_USED,
}
RANGES = {Column.BEACON: range(2), Column.PIXEL_SERVICE: range(2), Column.PRIORITY: range(1, 256)}


class SetError(Exception):
    def __init__(self, status: SnmpError) -> None:
        super().__init__(status)
        self.status = status


class Controller:
    def __init__(
        self,
        rows: int,
        columns: int,
        volatile_rows: int = 8,
        changeable_rows: int = 8,
        matrix: Matrix | None = None,
        quirks: Collection[Quirk] = (),
    ) -> None:
        matrix = matrix or Matrix.of_cells(rows, columns)
        self._size = rows, columns, PAGES, matrix
        self._quirks = quirks
        self._lacking = {Column.BEACON, Column.PIXEL_SERVICE} if Quirk.AMERICAN_SIGNAL in quirks else set()
        self._source, self._source_due = objects.BLANK, math.inf
        self._power_was_cut = False
        self.face: list[list[str]] = []
        self.ends = math.inf
        self.values: dict[Oid, Value] = {
            objects.MAX_VOLATILE: volatile_rows,
            objects.MAX_CHANGEABLE: changeable_rows,
            objects.MAX_PAGES: PAGES,
            objects.MAX_MULTI_LENGTH: LONGEST_MULTI,
            **matrix.values(),
            objects.TABLE_SOURCE: objects.BLANK.code,
            objects.POWER_RECOVERY_MESSAGE: objects.BLANK.code,
            objects.CONTROL_MODE: ControlMode.CENTRAL,
            objects.END_DURATION_MESSAGE: objects.BLANK.code,
            objects.SHORT_ERROR_STATUS: bool(matrix.failed) << objects.PIXEL_BIT,
            objects.VALIDATE_ERROR: ValidateError.NONE,
            objects.ACTIVATE_ERROR: ActivateError.NONE,
            objects.FAILED_ACTIVATION: bytes(12),
            objects.MULTI_ERROR: MultiError.NONE,
            objects.MULTI_ERROR_POSITION: 0,
            objects.MULTI_OTHER_ERROR: b"",
        }
        for memory, count in ((Memory.CHANGEABLE, changeable_rows), (Memory.VOLATILE, volatile_rows)):
            for row in range(1, count + 1):
                self._write(MessageId(memory, row), EMPTY_ROW)
        for row in range(1, 256):
            self._write(MessageId(Memory.BLANK, row), EMPTY_ROW | {Column.PRIORITY: row, Column.STATUS: Status.VALID})
        self._display(objects.BLANK.activation(objects.FOREVER, 255), SourceMode.RESET, 0.0)

    def ignores(self, oid: Oid) -> bool:
        """Whether a request for this object gets no answer at all."""
        return Quirk.AMERICAN_SIGNAL in self._quirks and oid not in self.values

    def cut_power(self) -> None:
        """It comes back at the next `tick`, so a signal handler may call this."""
        self._power_was_cut = True

    def tick(self, now: float) -> None:
        if self._power_was_cut:
            self._recover(now)
        if now >= self.ends:
            self._fall_back(objects.END_DURATION_MESSAGE, SourceMode.END_DURATION, now)
        if now >= self._source_due:
            self.values[objects.TABLE_SOURCE], self._source_due = self._source.code, math.inf
        self.values[objects.TIME_REMAINING] = objects.FOREVER if math.isinf(self.ends) else math.ceil(self.ends - now)

    def set(self, oid: Oid, value: Value | None, now: float) -> None:
        setters: dict[Oid, Callable[[Value], None]] = {
            objects.ACTIVATE: lambda code: self._activate(bytes(code), now),
            objects.TIME_REMAINING: lambda minutes: self._last_for(int(minutes), now),
            objects.CONTROL_MODE: lambda mode: self._store(oid, mode, mode in tuple(ControlMode)),
            objects.END_DURATION_MESSAGE: lambda code: self._store(oid, code, len(bytes(code)) == 5),
            objects.POWER_RECOVERY_MESSAGE: lambda code: self._store(oid, code, len(bytes(code)) == 5),
        }
        in_table = (
            oid[:-3] == objects.MESSAGE_TABLE
            and oid[-2] in (Memory.CHANGEABLE, Memory.VOLATILE)
            and oid[-3] != Column.CRC
        )
        if oid not in self.values or not (in_table or oid in setters):
            raise SetError(SnmpError.NO_SUCH_NAME)  # SNMPv1's answer for what is read-only, too.
        if value is None or isinstance(value, int) != isinstance(self.values[oid], int):
            raise SetError(SnmpError.BAD_VALUE)
        if in_table:
            self._edit(MessageId(*oid[-2:]), Column(oid[-3]), value)
        else:
            setters[oid](value)
        self.tick(now)

    def _recover(self, now: float) -> None:
        self._power_was_cut = False
        for row in range(1, int(self.values[objects.MAX_VOLATILE]) + 1):
            self._write(MessageId(Memory.VOLATILE, row), EMPTY_ROW)
        skyline = Quirk.SKYLINE in self._quirks and self.face
        if skyline or self._octets(objects.POWER_RECOVERY_MESSAGE) == objects.CURRENT.code:
            self.values[objects.SOURCE_MODE] = SourceMode.POWER_RECOVERY
            if skyline:
                self._source, self._source_due = objects.CURRENT._replace(crc=self._source.crc), now
        else:
            self._fall_back(objects.POWER_RECOVERY_MESSAGE, SourceMode.POWER_RECOVERY, now)

    def _fall_back(self, setting: Oid, source: SourceMode, now: float) -> None:
        message = MessageId.parse(self._octets(setting))
        message = message if self.values.get(message.oid(Column.STATUS)) == Status.VALID else objects.BLANK
        self._display(message.activation(objects.FOREVER, 255), source, now)

    def _edit(self, message: MessageId, column: Column, value: Value) -> None:
        if Quirk.LOCAL_EDITS in self._quirks and self.values[objects.CONTROL_MODE] == ControlMode.LOCAL:
            raise SetError(SnmpError.GENERAL_ERROR)
        status = self.values[message.oid(Column.STATUS)]
        if column != Column.STATUS:
            if status != Status.MODIFYING:
                raise SetError(SnmpError.GENERAL_ERROR)
            fits = value in RANGES[column] if isinstance(value, int) else len(value) <= LONGEST_MULTI and 0 not in value
            self._store(message.oid(column), value, fits)
        elif message == self._source._replace(crc=0):
            raise SetError(SnmpError.GENERAL_ERROR)  # The row on display is in use.
        elif value == Status.MODIFY_REQUEST:
            self._write(message, {Column.STATUS: Status.MODIFYING})
        elif value == Status.NOT_USED_REQUEST:
            self._write(message, EMPTY_ROW)
        elif value == Status.VALIDATE_REQUEST and status == Status.MODIFYING:
            self._validate(message)
        else:
            raise SetError(SnmpError.BAD_VALUE)

    def _validate(self, message: MessageId) -> None:
        multi, error, position = self._octets(message.oid(Column.MULTI)), MultiError.NONE, 0
        try:
            markup.pages(multi.decode("latin-1"), *self._size)
        except markup.MarkupError as failure:
            error, position = failure.code, failure.position
        valid = error == MultiError.NONE
        self.values |= {
            objects.VALIDATE_ERROR: ValidateError.NONE if valid else ValidateError.MULTI_SYNTAX,
            objects.MULTI_ERROR: error,
            objects.MULTI_ERROR_POSITION: position,
        }
        crc = objects.message_crc(
            multi, *(int(self.values.get(message.oid(c), 0)) for c in (Column.BEACON, Column.PIXEL_SERVICE))
        )
        self._write(message, {Column.STATUS: Status.VALID if valid else Status.ERROR, Column.CRC: crc})

    def _activate(self, code: bytes, now: float) -> None:
        if len(code) != 12:
            raise SetError(SnmpError.BAD_VALUE)
        message, values = MessageId.parse(code[3:8]), self.values
        refusals = {
            ActivateError.LOCAL_MODE: values[objects.CONTROL_MODE] == ControlMode.LOCAL,
            ActivateError.WRONG_MEMORY_TYPE: message._replace(row=1).oid(Column.STATUS) not in values
            or message.memory == Memory.CURRENT
            or (message.is_blank and Quirk.NO_BLANK_TYPE in self._quirks),
            ActivateError.WRONG_MESSAGE_NUMBER: message.oid(Column.STATUS) not in values,
            ActivateError.MESSAGE_NOT_VALID: values.get(message.oid(Column.STATUS)) != Status.VALID,
            ActivateError.WRONG_CRC: values.get(message.oid(Column.CRC)) != message.crc,
            ActivateError.PRIORITY: code[2] < int(values[objects.CURRENT.oid(Column.PRIORITY)]),
        }
        values[objects.ACTIVATE_ERROR] = error = next(
            (error for error, applies in refusals.items() if applies), ActivateError.NONE
        )
        others = int(values[objects.SHORT_ERROR_STATUS]) & ~(1 << objects.MESSAGE_BIT)
        values[objects.SHORT_ERROR_STATUS] = others | (error != ActivateError.NONE) << objects.MESSAGE_BIT
        if error != ActivateError.NONE:
            values[objects.FAILED_ACTIVATION] = code
            raise SetError(SnmpError.GENERAL_ERROR)
        self._display(code, SourceMode.CENTRAL, now)

    def _display(self, code: bytes, source: SourceMode, now: float) -> None:
        message = MessageId.parse(code[3:8])
        self._write(objects.CURRENT, {column: self.values.get(message.oid(column), 0) for column in Column})
        self.values |= {objects.ACTIVATE: code, objects.REQUESTER: code[8:], objects.SOURCE_MODE: source}
        if message.memory != Memory.CURRENT:
            self._source = message
            if Quirk.LATE_SOURCE in self._quirks:
                self._source_due = now + LATE_MIN
            else:
                self.values[objects.TABLE_SOURCE] = message.code
        self.face = markup.pages(self._octets(objects.CURRENT.oid(Column.MULTI)).decode("latin-1"), *self._size)
        self._last_for(struct.unpack(">H", code[:2])[0], now)

    def _last_for(self, minutes: int, now: float) -> None:
        self._store(objects.TIME_REMAINING, minutes, 0 <= minutes <= objects.FOREVER)
        self.ends = math.inf if minutes == objects.FOREVER else now + minutes

    def _store(self, oid: Oid, value: Value, fits: bool) -> None:
        if not fits:
            raise SetError(SnmpError.BAD_VALUE)
        self.values[oid] = value

    def _write(self, message: MessageId, columns: dict[Column, Value]) -> None:
        self.values |= {message.oid(column): value for column, value in columns.items() if column not in self._lacking}

    def _octets(self, oid: Oid) -> bytes:
        return bytes(self.values[oid])
