"""The standard's object ids, enumerations and codes."""

import binascii
import struct
from enum import IntEnum
from typing import NamedTuple

Oid = tuple[int, ...]
Value = int | bytes

DMS = (1, 3, 6, 1, 4, 1, 1206, 4, 2, 3)
MAX_CHANGEABLE = (*DMS, 5, 3, 0)
MAX_VOLATILE = (*DMS, 5, 6, 0)
MESSAGE_TABLE = (*DMS, 5, 8, 1)
VALIDATE_ERROR = (*DMS, 5, 9, 0)
CONTROL_MODE = (*DMS, 6, 1, 0)
ACTIVATE = (*DMS, 6, 3, 0)
TIME_REMAINING = (*DMS, 6, 4, 0)
TABLE_SOURCE = (*DMS, 6, 5, 0)
REQUESTER = (*DMS, 6, 6, 0)
SOURCE_MODE = (*DMS, 6, 7, 0)
POWER_RECOVERY_MESSAGE = (*DMS, 6, 8, 0)
END_DURATION_MESSAGE = (*DMS, 6, 15, 0)
ACTIVATE_ERROR = (*DMS, 6, 17, 0)
MULTI_ERROR = (*DMS, 6, 18, 0)
MULTI_ERROR_POSITION = (*DMS, 6, 19, 0)
MULTI_OTHER_ERROR = (*DMS, 6, 20, 0)
FAILED_ACTIVATION = (*DMS, 6, 24, 0)
SHORT_ERROR_STATUS = (*DMS, 9, 7, 1, 0)
CHARACTER_HEIGHT, CHARACTER_WIDTH, SIGN_HEIGHT, SIGN_WIDTH = ((*DMS, 2, number, 0) for number in (1, 2, 3, 4))
FAILED_PIXELS = (*DMS, 9, 7, 2, 0)
FAILED_X, FAILED_Y = ((*DMS, 9, 7, 3, 1, column) for column in (3, 4))
FAILED_IN_TEST = (*DMS, 9, 7, 19, 0)
FONT_COUNT = (*DMS, 3, 1, 0)
FONT_TABLE = (*DMS, 3, 2, 1)
GLYPH_WIDTH = (*DMS, 3, 4, 1, 2)
DEFAULT_FONT = (*DMS, 4, 5, 0)
MAX_PAGES = (*DMS, 4, 15, 0)
MAX_MULTI_LENGTH = (*DMS, 4, 16, 0)

FOREVER = 65535
PIXEL_BIT, MESSAGE_BIT, CRITICAL_TEMPERATURE_BIT = 5, 7, 11
ERROR_BITS = {
    0: "other",
    1: "communications",
    2: "power",
    3: "attached device",
    4: "lamp",
    PIXEL_BIT: "pixels",
    6: "photocell",
    MESSAGE_BIT: "message",
    8: "controller",
    9: "temperature warning",
    10: "climate control",
    CRITICAL_TEMPERATURE_BIT: "critical temperature",
    12: "drum rotor",
    13: "door open",
    14: "humidity",
    15: "bit 15",
}


class Words(IntEnum):
    @classmethod
    def words(cls, number: int) -> str:
        return next((member.name.lower().replace("_", " ") for member in cls if member == number), f"error {number}")


class Column(IntEnum):
    MULTI = 3
    OWNER = 4
    CRC = 5
    BEACON = 6
    PIXEL_SERVICE = 7
    PRIORITY = 8
    STATUS = 9


class FontColumn(IntEnum):
    NUMBER = 2
    HEIGHT = 4
    SPACING = 5
    LINE_SPACING = 6


class Detection(IntEnum):
    """How a failed pixel was found."""

    TEST = 2
    DISPLAY = 3


class Memory(Words):
    PERMANENT = 2
    CHANGEABLE = 3
    VOLATILE = 4
    CURRENT = 5
    SCHEDULE = 6
    BLANK = 7


class Status(Words):
    NOT_USED = 1
    MODIFYING = 2
    VALIDATING = 3
    VALID = 4
    ERROR = 5
    MODIFY_REQUEST = 6
    VALIDATE_REQUEST = 7
    NOT_USED_REQUEST = 8


class ControlMode(Words):
    LOCAL = 2
    CENTRAL = 4
    CENTRAL_OVERRIDE = 5


class ValidateError(Words):
    OTHER = 1
    NONE = 2
    BEACONS = 3
    PIXEL_SERVICE = 4
    MULTI_SYNTAX = 5


class ActivateError(Words):
    OTHER = 1
    NONE = 2
    PRIORITY = 3
    MESSAGE_NOT_VALID = 4
    WRONG_MEMORY_TYPE = 5
    WRONG_MESSAGE_NUMBER = 6
    WRONG_CRC = 7
    MULTI_SYNTAX = 8
    LOCAL_MODE = 9
    CENTRAL_MODE = 10
    CENTRAL_OVERRIDE_MODE = 11


class MultiError(Words):
    OTHER = 1
    NONE = 2
    UNSUPPORTED_TAG = 3
    UNSUPPORTED_TAG_VALUE = 4
    TEXT_TOO_BIG = 5
    FONT_NOT_DEFINED = 6
    CHARACTER_NOT_DEFINED = 7
    NO_SUCH_FIELD_DEVICE = 8
    FIELD_DEVICE_ERROR = 9
    FLASH_REGION_ERROR = 10
    TAG_CONFLICT = 11
    TOO_MANY_PAGES = 12
    WRONG_FONT_VERSION = 13
    WRONG_GRAPHIC_ID = 14
    GRAPHIC_NOT_DEFINED = 15


class SourceMode(Words):
    OTHER = 1
    LOCAL = 2
    EXTERNAL = 3
    CENTRAL = 8
    SCHEDULER = 9
    POWER_RECOVERY = 10
    RESET = 11
    COMMUNICATION_LOSS = 12
    POWER_LOSS = 13
    END_DURATION = 14


class SnmpError(Words):
    TOO_BIG = 1
    NO_SUCH_NAME = 2
    BAD_VALUE = 3
    READ_ONLY = 4
    GENERAL_ERROR = 5


class MessageId(NamedTuple):
    memory: int
    row: int
    crc: int = 0

    @classmethod
    def parse(cls, code: bytes) -> "MessageId":
        return cls(*struct.unpack(">BHH", code))

    @property
    def code(self) -> bytes:
        return struct.pack(">BHH", *self)

    @property
    def is_blank(self) -> bool:
        return self.memory in (Memory.BLANK, 0)  # Some signs report memory type 0 when blank.

    @property
    def is_stored(self) -> bool:
        return self.memory in (Memory.PERMANENT, Memory.CHANGEABLE, Memory.VOLATILE)

    def oid(self, column: Column) -> Oid:
        return (*MESSAGE_TABLE, int(column), int(self.memory), self.row)

    def activation(self, minutes: int, priority: int, source: bytes = bytes(4)) -> bytes:
        return struct.pack(">HB", minutes, priority) + self.code + source


BLANK = MessageId(Memory.BLANK, 1)
CURRENT = MessageId(Memory.CURRENT, 1)
_REVERSED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


def message_crc(multi: bytes, beacon: int = 0, pixel_service: int = 0) -> int:
    """CRC-16/X-25 with its two bytes swapped. X-25 is the standard library's CRC with every bit order reversed."""
    plain = binascii.crc_hqx((multi + bytes([beacon, pixel_service])).translate(_REVERSED), 0xFFFF) ^ 0xFFFF
    return int.from_bytes(plain.to_bytes(2, "big").translate(_REVERSED), "big")
