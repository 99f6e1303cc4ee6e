"""A simulated sign controller: its message table, priorities and timer. It is given the time in minutes."""

import math
import struct
from collections.abc import Callable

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

PAGES = 3
LONGEST_MULTI = 500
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
    def __init__(self, rows: int, columns: int, volatile_rows: int = 8, changeable_rows: int = 8) -> None:
        self._size = rows, columns, PAGES
        self.face: list[list[str]] = []
        self.ends = math.inf
        self.silent = False
        self.values: dict[Oid, Value] = {
            objects.MAX_VOLATILE: volatile_rows,
            objects.MAX_CHANGEABLE: changeable_rows,
            objects.MAX_PAGES: PAGES,
            objects.MAX_MULTI_LENGTH: LONGEST_MULTI,
            objects.CHARACTER_HEIGHT: 7,
            objects.CHARACTER_WIDTH: 5,
            objects.SIGN_HEIGHT: 7 * rows,
            objects.SIGN_WIDTH: 5 * columns,
            objects.CONTROL_MODE: ControlMode.CENTRAL,
            objects.END_DURATION_MESSAGE: objects.BLANK.code,
            objects.SHORT_ERROR_STATUS: 0,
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
        return self.silent and oid not in self.values

    def tick(self, now: float) -> None:
        if now >= self.ends:
            message = MessageId.parse(self._octets(objects.END_DURATION_MESSAGE))
            message = message if self.values.get(message.oid(Column.STATUS)) == Status.VALID else objects.BLANK
            self._display(message.activation(objects.FOREVER, 255), SourceMode.END_DURATION, now)
        self.values[objects.TIME_REMAINING] = objects.FOREVER if math.isinf(self.ends) else math.ceil(self.ends - now)

    def set(self, oid: Oid, value: Value | None, now: float) -> None:
        setters: dict[Oid, Callable[[Value], None]] = {
            objects.ACTIVATE: lambda code: self._activate(bytes(code), now),
            objects.TIME_REMAINING: lambda minutes: self._last_for(int(minutes), now),
            objects.CONTROL_MODE: lambda mode: self._store(oid, mode, mode in tuple(ControlMode)),
            objects.END_DURATION_MESSAGE: lambda code: self._store(oid, code, len(bytes(code)) == 5),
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

    def _edit(self, message: MessageId, column: Column, value: Value) -> None:
        status = self.values[message.oid(Column.STATUS)]
        if column != Column.STATUS:
            if status != Status.MODIFYING:
                raise SetError(SnmpError.GENERAL_ERROR)
            fits = value in RANGES[column] if isinstance(value, int) else len(value) <= LONGEST_MULTI and 0 not in value
            self._store(message.oid(column), value, fits)
        elif message == MessageId.parse(self._octets(objects.TABLE_SOURCE))._replace(crc=0):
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
            multi, *(int(self.values[message.oid(c)]) for c in (Column.BEACON, Column.PIXEL_SERVICE))
        )
        self._write(message, {Column.STATUS: Status.VALID if valid else Status.ERROR, Column.CRC: crc})

    def _activate(self, code: bytes, now: float) -> None:
        if len(code) != 12:
            raise SetError(SnmpError.BAD_VALUE)
        message, values = MessageId.parse(code[3:8]), self.values
        refusals = {
            ActivateError.LOCAL_MODE: values[objects.CONTROL_MODE] == ControlMode.LOCAL,
            ActivateError.WRONG_MEMORY_TYPE: message._replace(row=1).oid(Column.STATUS) not in values,
            ActivateError.WRONG_MESSAGE_NUMBER: message.oid(Column.STATUS) not in values,
            ActivateError.MESSAGE_NOT_VALID: values.get(message.oid(Column.STATUS)) != Status.VALID,
            ActivateError.WRONG_CRC: values.get(message.oid(Column.CRC)) != message.crc,
            ActivateError.PRIORITY: code[2] < int(values[objects.CURRENT.oid(Column.PRIORITY)]),
        }
        values[objects.ACTIVATE_ERROR] = error = next(
            (error for error, applies in refusals.items() if applies), ActivateError.NONE
        )
        if error != ActivateError.NONE:
            values[objects.FAILED_ACTIVATION] = code
            raise SetError(SnmpError.GENERAL_ERROR)
        self._display(code, SourceMode.CENTRAL, now)

    def _display(self, code: bytes, source: SourceMode, now: float) -> None:
        message = MessageId.parse(code[3:8])
        self._write(objects.CURRENT, {column: self.values[message.oid(column)] for column in Column})
        self.values |= {objects.ACTIVATE: code, objects.REQUESTER: code[8:], objects.SOURCE_MODE: source}
        if message.memory != Memory.CURRENT:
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
        self.values |= {message.oid(column): value for column, value in columns.items()}

    def _octets(self, oid: Oid) -> bytes:
        return bytes(self.values[oid])
