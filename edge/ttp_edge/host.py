"""What the operating system can say of its own clock."""

import contextlib
import os
from pathlib import Path

SYNCHRONIZED = "/run/systemd/timesync/synchronized"


def boot_id() -> str:
    """The same until the machine restarts. Empty where there is none."""
    with contextlib.suppress(OSError):
        return Path("/proc/sys/kernel/random/boot_id").read_text(encoding="ascii").strip()
    return ""


def is_clock_synchronized() -> bool:
    """False also when something other than systemd-timesyncd keeps the time."""
    return os.access(SYNCHRONIZED, os.F_OK)
