"""Taking little memory from the system, and handing it back."""

import contextlib
import ctypes
import gc

M_ARENA_MAX = -8


def share_one_heap() -> None:
    """Call before any thread starts. glibc would give each a heap of its own, though they take turns anyway."""
    _ask_glibc("mallopt", M_ARENA_MAX, 1)


def settle() -> None:
    """Call after loading. glibc keeps what parsing a graph freed, and the collector would rescan what stays."""
    gc.unfreeze()
    gc.collect()
    gc.freeze()
    _ask_glibc("malloc_trim", 0)


def _ask_glibc(function: str, *arguments: int) -> None:
    with contextlib.suppress(OSError, AttributeError, TypeError):
        getattr(ctypes.CDLL(None), function)(*arguments)
