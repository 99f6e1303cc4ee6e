"""The ways in which makes of controller depart from the standard."""

from enum import Enum


class Quirk(Enum):
    SKYLINE = "skyline"
    """After a power cut it restores the message, and gives its source as the current buffer."""
    LOCAL_EDITS = "local-edits"
    """In local mode it answers genErr to any edit of the message table."""
    LATE_SOURCE = "late-source"
    """It reports the source of a new message a moment late."""
    AMERICAN_SIGNAL = "american-signal"
    """It lacks beacons and pixel service, and does not answer about any object that it lacks."""
    NO_BLANK_TYPE = "no-blank-type"
    """As under the standard's first version, a blank must be stored as an empty message."""
