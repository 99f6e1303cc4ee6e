"""What waits for the receiver's thread."""

import queue
import threading
import tracemalloc

import pytest

from tests.roads import site_of
from ttp_edge.errors import InputError
from ttp_edge.updates.deployments import Loaded
from ttp_edge.updates.limits import LARGEST_ORDER, order_id
from ttp_edge.updates.orders import new_key, verified
from ttp_edge.updates.receiver import Receiver


@pytest.mark.parametrize(("size", "kept"), [(10, 4), (LARGEST_ORDER // 2 + 1, 1)])
def test_the_latest_orders_are_answered_when_too_many_wait(tmp_path, size, kept):
    answers, go_on = queue.Queue(), threading.Event()

    def finished(_, answer):
        answers.put(answer["order"])
        go_on.wait(10)

    receiver = Receiver(site_of(tmp_path), None, Loaded({}, {}), finished)
    receiver.receive(b"first")
    answers.get(timeout=10)
    receiver.receive(b"joined", lambda *_: answers.put("joined"))
    orders = [bytes([number]) * size for number in range(6)]
    assert sum(map(receiver.receive, orders)) == 6 - kept
    go_on.set()
    assert [answers.get(timeout=10) for _ in range(kept + 1)] == ["joined", *map(order_id, orders[-kept:])]


def test_an_oversize_order_is_refused_without_a_copy():
    payload, public_key = bytes(LARGEST_ORDER + 1), new_key()[1]
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="over 32 MB"):
            verified(payload, public_key)
        assert tracemalloc.get_traced_memory()[1] < 2**20
    finally:
        tracemalloc.stop()
