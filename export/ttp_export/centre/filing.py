"""Checking a gateway's batch, and putting it in the archive whole or not at all."""

from zoneinfo import ZoneInfo

import msgspec
import numpy as np
from msgspec.structs import replace

from ttp_edge.core.checkpoint import Layout
from ttp_edge.errors import RefusedError, first_line
from ttp_edge.store.batches import Batch, Cursor, digest
from ttp_edge.store.database import Interval, SignRow
from ttp_export.centre.archive import Archive

MOST_TRIMS = 20
"""For one batch, so that a lowered bound is reached bit by bit."""


def cursor_of(archive: Archive, name: str) -> Cursor:
    try:
        return msgspec.json.decode(archive.cursor(name) or b"[]", type=Cursor)
    except (msgspec.MsgspecError, ValueError, TypeError):
        return Cursor()


def file_batch(archive: Archive, name: str, batch: Batch) -> Cursor:
    """Returns what to ask after next."""
    until, intervals = batch.until, []
    if batch.intervals:
        text = batch.layout or next((text for text in archive.layout_texts(name) if digest(text) == until.layout), None)
        if text is None:  # It went with the last of its rows, or was kept in another spelling.
            return replace(batch.after, layout="")
        layout = _layout(text)
        intervals = [_interval(start, layout, row) for start, row in batch.intervals]
    if until != batch.after:
        signs = [(sign[0], SignRow(*sign[1:])) for sign in batch.signs]
        archive.save(name, intervals, signs, road=batch.road, store=until.store, cursor=msgspec.json.encode(until))
        for _ in range(MOST_TRIMS):
            if not (archive.is_full() and archive.trim()):
                break
    return until


def _layout(text: bytes) -> Layout:
    try:
        layout = msgspec.json.decode(text, type=Layout)
        ZoneInfo(layout.timezone)
    except (msgspec.MsgspecError, ValueError, KeyError, OSError, RecursionError) as error:
        raise RefusedError("fields", f"its layout will not do: {first_line(error)}") from None
    if layout.units not in ("metric", "imperial") or layout.interval_s < 1 or 3600 % layout.interval_s:
        raise RefusedError("fields", "its layout has units or an interval that no site file can have")
    if not 0 < len(set(layout.channels)) == len(layout.channels):
        raise RefusedError("fields", "its layout has no channel, or one twice")
    return layout


def _interval(start: int, layout: Layout, row: bytes) -> Interval:
    if len(row) != 8 * len(layout.channels) or start % layout.interval_s:
        raise RefusedError("fields", "an interval does not fit its layout")
    values = np.frombuffer(row, "<f8")
    return Interval(start, layout, np.where(np.isinf(values), np.nan, values))
