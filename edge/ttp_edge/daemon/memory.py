"""Handing memory back to the system."""

import contextlib
import ctypes
import gc


def settle() -> None:
    """Call after loading. glibc keeps what parsing a graph freed, and the collector would rescan what stays."""
    gc.unfreeze()
    gc.collect()
    gc.freeze()
    with contextlib.suppress(OSError, AttributeError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)
