"""Sizes and names that can be checked with no cryptography loaded."""

import hashlib

LARGEST_BUNDLE = 32 * 2**20
LARGEST_ORDER = LARGEST_BUNDLE + 2**18
LARGEST_OFFER = 1024
PART_BYTES = 1536
"""Under a second at 2 kB/s, which is how long a reading on the same link may wait behind a part."""
MOST_PARTS = 900
"""Larger orders have larger parts, because mosquitto by default queues only 1,000 messages for a bridge."""
PARTS_COUNT = "update_parts"
"""The status counts the parts taken under this name, which also tells a sender that the gateway takes them."""


def order_id(payload: bytes) -> str:
    return hashlib.sha256(payload).hexdigest()[:16]
