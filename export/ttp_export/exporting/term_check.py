"""Whether the terms mean what the training code meant: the sample against the history, at the sample's times."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np

from ttp_edge.core.predicting.calendar import calendar_row
from ttp_edge.core.sensing.window import Channel
from ttp_export.exporting.inputs_file import Inputs
from ttp_export.exporting.likeness import Column, column_of
from ttp_export.exporting.samples import Rows
from ttp_export.exporting.scaling import Scaling
from ttp_export.exporting.suggestions import remedy
from ttp_export.graph import Array
from ttp_export.graph.features import Frame
from ttp_export.training.examples import Examples
from ttp_export.training.timeline import Timeline

MOST_ROWS = 2000
FEWEST_ROWS = 10
MOST_EXPLAINED = 4
UNCHECKED = "the terms are unchecked"


@dataclass(frozen=True)
class Findings:
    notes: list[str]
    faults: list[str]


@dataclass(frozen=True)
class _Comparison:
    """`ours` is [moments, steps, columns], unscaled."""

    moments: Examples
    ours: Array
    theirs: list[Column]

    @property
    def wrong(self) -> list[int]:
        return [place for place, column in enumerate(self.theirs) if column.differs_from(self.ours[..., place])]


def check_terms(inputs: Inputs, sample: Rows | None, examples: Examples | None, offset_s: int = 0) -> Findings:
    """`offset_s` is how long after the stamp of its newest readings the user says that a row's time lies."""
    if sample is None or sample.times is None or examples is None:
        lacking = ["--sample with times"] * (sample is None or sample.times is None) + ["--history"] * (not examples)
        return _unchecked(f"give {' and '.join(lacking)} to compare them with the rows that you trained on")
    if sample.values.shape[1:] != inputs.shape:
        return _unchecked(f"the sample's windows have {sample.values.shape[1]} steps, not {inputs.shape[0]}")
    site = inputs.frame.site
    stamps_s = sample.epochs_s(site.zone) - offset_s
    if (first := _compared(inputs, inputs.scaling, sample, stamps_s, examples)) is None:
        return _unchecked(
            f"under {FEWEST_ROWS} of the sample's times are intervals of --history clear of gaps; "
            "add the readings that it was made from"
        )
    if not first.wrong:
        return Findings(_agreement(inputs, sample, first) + _near_gaps(inputs, sample, stamps_s, examples), [])
    # Rows that were made from raw readings differ wherever the health rules stepped in.
    timeline, read = examples.timeline, {source for source, _ in inputs.frame.channels}
    counts = [f"{source} ({len(rows)})" for source, rows in timeline.corrected.items() if source in read]
    about = [f"health rules corrected intervals of {', '.join(counts)}, where the gateway differs from raw readings"]
    if (second := _compared(inputs, inputs.scaling, sample, stamps_s, examples, as_sent=True)) is None:
        why = f"too few moments are as they were sent, for {about[0]}"
        return Findings(
            [*_unchecked(why).notes, *(f"warning: {fault}" for fault in _faults(inputs, sample, first))], []
        )
    scalings = [inputs.scaling, Scaling()] if inputs.scaling.does() else [inputs.scaling]

    def tried(times_s: Array) -> Iterator[tuple[_Comparison, list[str]]]:
        for scaling in scalings:
            if other := _compared(inputs, scaling, sample, times_s, examples, as_sent=True):
                yield other, ["the sample is not scaled, so the scaling is unchecked"] * (scaling is not inputs.scaling)

    best, notes = min(tried(stamps_s), key=lambda found: len(found[0].wrong), default=(second, []))
    if not best.wrong:
        return Findings(_agreement(inputs, sample, best) + about * bool(counts) + notes, [])
    utc_s = sample.epochs_s(ZoneInfo("UTC")) - offset_s
    # A zone that is one interval from UTC could not be told from a slip of one in every lag.
    for other, notes in tried(utc_s) if (np.abs(utc_s - stamps_s) > site.interval_s).any() else ():
        if not other.wrong:
            notes = [*notes, "warning: the terms match only if the sample's times are UTC; if not, they are all off"]
            return Findings(_agreement(inputs, sample, other) + about * bool(counts) + notes, [])
    faults = _faults(inputs, sample, best)
    # Rows that are stamped later look just like a slip in every lag, so only the user can say which it is.
    later_s = {60 * minutes + extra_s for minutes in (0, *inputs.horizons_min) for extra_s in (0, site.interval_s)}
    for by_s in sorted(later_s - {offset_s}):
        if any(not other.wrong for other, _ in tried(stamps_s + offset_s - by_s)):
            faults.append(
                f"every term would match if each of the sample's times were {by_s / 60:g} min after the stamp of the "
                f"newest readings that a gateway will have; if you stamped them so, give --sample-offset {by_s / 60:g}"
            )
            break
    return Findings([], faults)


def _unchecked(why: str) -> Findings:
    return Findings([f"{UNCHECKED}: {why}"], [])


def _compared(
    inputs: Inputs, scaling: Scaling, sample: Rows, stamps_s: Array, examples: Examples, as_sent: bool = False
) -> _Comparison | None:
    """`as_sent` leaves out the moments that read an interval which the health rules corrected."""
    timeline, frame = examples.timeline, inputs.frame
    rows = timeline.rows_at(stamps_s + frame.site.interval_s)
    clear = _clear(frame, rows, examples, as_sent)
    # The notebook's own first rows lack a past that the history may have.
    settled = clear & (rows >= rows[rows >= 0].min(initial=len(timeline.ends)) + frame.steps)
    chosen = np.flatnonzero(settled if settled.sum() >= 5 * FEWEST_ROWS else clear)
    if len(chosen) < FEWEST_ROWS:
        return None
    return _at(inputs, scaling, sample, rows, chosen, examples)


def _near_gaps(inputs: Inputs, sample: Rows, stamps_s: Array, examples: Examples) -> list[str]:
    """No fault, but the gateway's numbers there will not be the notebook's."""
    rows = examples.timeline.rows_at(stamps_s + inputs.frame.site.interval_s)
    near = np.flatnonzero(np.isin(rows, examples.rows) & ~_clear(inputs.frame, rows, examples))
    if not len(near):
        return []
    found = _at(inputs, inputs.scaling, sample, rows, near, examples)
    differs = np.zeros(len(found.moments), bool)
    for place, column in enumerate(found.theirs):
        ours = found.ours[..., place]
        differs |= (column.misses(ours) | (np.isnan(ours) != np.isnan(column.values))).any(axis=1)
    said = (
        f"near gaps they differ at {differs.sum()} of {len(differs)} times, and so may the predictions; "
        "train on ttp-edge features to fill gaps as the gateway does"
    )
    return [said] if differs.any() else []


def _clear(frame: Frame, rows: Array, examples: Examples, as_sent: bool = False) -> Array:
    # Each notebook fills gaps in its own way. A channel that is mostly missing would leave no moment to compare.
    missing = np.isnan(examples.timeline.series(frame.channels))
    gaps = missing[:, missing[examples.rows].mean(axis=0) < 0.5].any(axis=1)
    if as_sent:
        gaps |= _is_corrected(examples.timeline, frame.channels)
    return np.asarray((rows >= 0) & (np.convolve(gaps, np.ones(frame.steps))[rows] == 0))


def _at(inputs: Inputs, scaling: Scaling, sample: Rows, rows: Array, chosen: Array, examples: Examples) -> _Comparison:
    """`rows` are the timeline's, one for each of the sample's, and `chosen` are places in the sample."""
    timeline, frame = examples.timeline, inputs.frame
    # At random, because a stride could meet only some minutes of the hour.
    chosen = np.sort(np.random.default_rng(0).permutation(chosen)[:MOST_ROWS])
    moments = replace(
        examples[np.zeros(len(chosen), int)],
        rows=rows[chosen],
        calendar=np.array([calendar_row(end, frame.site.zone) for end in timeline.ends[rows[chosen]].tolist()]),
    )
    given = sample.values[chosen].reshape(len(chosen), -1, len(inputs.names))
    ours = scaling.clipped(moments.compute(frame, inputs.unscaled).reshape(given.shape))
    values, gains = scaling.undone(given), np.abs(scaling.undone(given * 0 + 1) - scaling.undone(given * 0))
    columns = [column_of(given[..., c], values[..., c], gains[..., c]) for c in range(len(inputs.names))]
    return _Comparison(moments, ours, columns)


def _is_corrected(timeline: Timeline, channels: Sequence[Channel]) -> Array:
    marks = np.zeros_like(timeline.values)
    for (source, _), column in timeline.columns.items():
        marks[timeline.corrected.get(source, []), column] = 1
    # An interval with no value left is a gap, which is judged apart.
    marks[np.isnan(timeline.values)] = 0
    return np.asarray((replace(timeline, values=marks, amended={}).series(channels) == 1).any(axis=1))


def _agreement(inputs: Inputs, sample: Rows, comparison: _Comparison) -> list[str]:
    notes = [f"the terms equal the sample at {len(comparison.moments)} of its times, clear of gaps"]
    for place, column in enumerate(comparison.theirs):
        ours = comparison.ours[..., place]
        if not column.known(ours).any():
            notes.append(f"warning: {_name(inputs, sample, place)} is unchecked: it is never a number on both sides")
        elif count := int(column.misses(ours).any(axis=1).sum()):
            notes.append(f"{_name(inputs, sample, place)} differs at {count} of them, which is too few to refuse")
    return notes


def _faults(inputs: Inputs, sample: Rows, comparison: _Comparison) -> list[str]:
    by_term: dict[int, list[int]] = {}
    for place in comparison.wrong:
        by_term.setdefault(inputs.term_of[place], []).append(place)
    faults = []
    for term, places in list(by_term.items())[:MOST_EXPLAINED]:
        column, ours = comparison.theirs[places[0]], comparison.ours[..., places[0]]
        misses = column.misses(ours)
        worst = np.unravel_index(np.where(misses, np.abs(ours - column.values), 0).argmax(), ours.shape)
        site = inputs.frame.site
        stamp = datetime.fromtimestamp(comparison.moments.calendar[worst[0], 0] - site.interval_s, site.zone)
        faults.append(
            f"{_name(inputs, sample, places[0])} is not {inputs.texts[term]!r}: they differ at "
            f"{int(misses.any(axis=1).sum())} of {len(ours)} times, and at {stamp:%Y-%m-%d %H:%M} yours is "
            f"{column.values[worst]:.6g} and the term {ours[worst]:.6g}; "
            + remedy(inputs, comparison.moments, comparison.theirs, comparison.ours, places[0])
        )
    if rest := list(by_term)[MOST_EXPLAINED:]:
        faults.append(f"these differ too: {', '.join(repr(inputs.texts[term]) for term in rest)}")
    return faults


def _name(inputs: Inputs, sample: Rows, place: int) -> str:
    kind = "channel" if inputs.spec.steps else "column"
    return f"the sample's {kind} {place + 1}" + (f" ({sample.names[place]})" if sample.names else "")
