import socket
import time

import pytest

from ttp_edge.daemon.loop import Loop


@pytest.mark.parametrize("timeout_s", [0, 60])
def test_a_socket_that_is_always_ready_does_not_keep_the_timers_waiting(timeout_s):
    loop, calls, (ours, theirs) = Loop(), [], socket.socketpair()
    with ours, theirs:
        theirs.send(b"x")
        loop.watch(ours, lambda: calls.append(None))
        began = time.monotonic()
        loop.wait(timeout_s)
    assert time.monotonic() - began < 5
    assert len(calls) == 1 or (timeout_s and calls)
