"""The default recipe's features. Nearly all are linear in the logs of the window, so matrix products make them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ttp_edge.core.predicting.calendar import CALENDAR
from ttp_edge.core.sensing.aggregate import LATEST
from ttp_edge.core.sensing.window import Channel
from ttp_export.graph import Array, Tensor, concat, constant, op, where
from ttp_export.graph.features import Columns, Frame, joined
from ttp_export.training.examples import Examples
from ttp_export.training.profiles import Profile, weekly_profile

PACE = "pace"
LAST_MINUTE = "change in pace within the interval"
NEIGHBOURS = (-2, -1, 1, 2, 3)
CYCLES = {"minute": 1440, "weekday": 7}
FORGETTING_MIN = 45
"""How fast the first guess turns from the present to the usual."""


@dataclass(frozen=True)
class Scale:
    """A channel's level is `sign * log(value + offset) + shift`. A pace is 0 at the speed limit."""

    quantities: Sequence[str]
    channels: Sequence[Channel]
    offset: Array
    sign: Array
    shift: Array
    latest: Sequence[Channel] = ()
    """For each leg, its speed in the last minute; or its own channel, if it has none. Empty if no leg has."""

    def levels(self, frame: Frame) -> Tensor:
        return op("Log", frame.only(self.channels).cast(np.float32) + self.offset) * self.sign + self.shift


@dataclass(frozen=True)
class LegFeatures:
    by_leg: Tensor
    """[rows, legs, k], for the network."""
    guess: Tensor
    """[rows, horizons, legs]: a first guess at each leg's time over that at the limit."""
    route_guess: Tensor
    """[rows, horizons]: the log of the same for the whole route."""
    table: Columns
    """For the trees."""
    snapshot: Tensor | None = None
    """[rows, 1]: the log of the snapshot over the time at the limit."""


def scale_for(frame: Frame, examples: Examples) -> Scale:
    legs, via = frame.legs, frame.route.via
    sign = np.where(legs.is_link, 1.0, -1.0)
    quantities, channels = [PACE], legs.channels
    parts = [(np.zeros(len(via)), sign, np.where(legs.is_link, -np.log(legs.limit_times_s), np.log(legs.speed_limit)))]
    for quantity, softening in (("volume", 1.0), ("occupancy", 0.2)):
        ours = [(source, quantity) for source in via]
        if any(map(examples.has, ours)):
            values = examples.timeline.series(ours)[examples.rows]
            mean = np.nansum(values, axis=0) / np.maximum(np.isfinite(values).sum(axis=0), 1) + 0.1
            quantities.append(quantity)
            channels += ours
            parts.append((softening * mean, np.ones(len(via)), -np.log((1 + softening) * mean)))
    offset, signs, shift = (np.concatenate(part) for part in zip(*parts, strict=True))
    latest = [(s, LATEST) if examples.has((s, LATEST)) else (s, quantity) for s, quantity in legs.channels]
    return Scale(quantities, channels, offset, signs, shift, latest if latest != legs.channels else ())


def other_inputs(frame: Frame, examples: Examples) -> list[Channel]:
    sources = frame.site.sources
    usual = ("speed", "volume", "occupancy")
    return [(s, q) for s in frame.route.inputs for q in getattr(sources[s], "fields", usual) if examples.has((s, q))]


def profile_for(frame: Frame, scale: Scale, examples: Examples, leg_truth_s: Array, leave_out: bool) -> Profile:
    """Each channel's usual level, then each leg's usual pace for each horizon's trip."""
    levels = examples.compute(frame, scale.levels(frame).take(frame.steps - 1, axis=1))
    paces = np.log(leg_truth_s / frame.legs.limit_times_s[:, None]).transpose(0, 2, 1).reshape(len(examples), -1)
    profile = weekly_profile(frame, examples, np.hstack([levels, paces]), leave_out)
    return profile if leave_out else profile.halved()


def leg_features(frame: Frame, scale: Scale, profile: Profile, others: Sequence[Channel]) -> LegFeatures:
    legs, count, horizons_min = frame.legs, len(frame.route.via), frame.site.horizons_min
    cell = profile.cell()
    usual = profile.part(slice(len(scale.channels))).over_window(cell)
    ahead = profile.part(slice(len(scale.channels), None)).now(cell)
    unusual = _filled(scale.levels(frame) - usual, frame, len(scale.quantities))
    base = concat([part.reshape(0, -1, count) for part in (usual, unusual, ahead)], axis=1)
    base = concat([base, *_spreads(base, frame, scale)], axis=1)
    terms, guesses = _terms(frame, scale)
    names, share = list(terms), legs.lengths / legs.length
    ordered = np.arange(count)
    upstream = (ordered[:, None] < ordered) * share[:, None]
    downstream = (
        (ordered[:, None] > ordered)
        * share[:, None]
        * np.exp(-3 * np.abs(legs.middles[:, None] - legs.middles) / legs.length)
    )
    onward = np.eye(count) - np.eye(count, k=-1)
    across = np.hstack([np.eye(count), upstream, downstream, share[:, None], onward])
    linear = (op("MatMul", constant(list(terms.values()), np.float32), base) @ across).reshape(0, -1)

    starts = {"here": 0, "upstream": count, "downstream": 2 * count, "route": 3 * count, "onward": 3 * count + 1}

    def place(term: str, where: str = "here", step: int = 0) -> Array:
        column = starts[where] + (0 * ordered if where == "route" else np.clip(ordered + step, 0, count - 1))
        return np.asarray(names.index(term) * across.shape[1] + column)

    by_leg = [place(name) for name in names]
    by_leg += [place(name, "route") for name in names if "over 2" not in name]
    by_leg += [place(name, "here", step) for name in (PACE, "change in pace", "unusual pace") for step in NEIGHBOURS]
    by_leg += [
        place(n, side) for n in (PACE, "unusual pace", "change in pace over 3") for side in ("upstream", "downstream")
    ]
    by_leg += [place(LAST_MINUTE, "here", step) for step in (-1, 1) if scale.latest]
    for quantity in scale.quantities[1:]:
        by_leg += [place(name, "here", step) for name in (quantity, f"unusual {quantity}") for step in (-2, -1, 1)]
        by_leg.append(place(f"unusual {quantity}", "upstream"))

    waves = _waves(frame)
    by_leg += [np.full(count, -1 - wave) for wave in range(4 * len(CYCLES))]

    own = [PACE, "change in pace", "change in pace over 3", "unusual pace"]
    own += [name for name in names if name in ("volume", "change in volume", "unusual volume", "occupancy")]
    own += [LAST_MINUTE] * bool(scale.latest)
    picked = {
        f"{name} at {source}": index for name in own for source, index in zip(legs.sources, place(name), strict=True)
    }
    if "volume" in scale.quantities:
        # What passes one leg and not the next is stored between them.
        for name in ("unusual volume", "change in volume"):
            sources = zip(legs.sources[:-1], place(name, "onward"), strict=False)
            picked |= {f"{name} at {source}, less the next's": index for source, index in sources}
    picked |= {f"{name}, route": place(name, "route")[0] for name in names}

    by_guess = op("Exp", op("MatMul", constant(list(guesses.values()), np.float32), base))
    whole = op("Log", by_guess @ share)
    # Trees cannot subtract, so each guess is given relative to the snapshot, which is the last.
    relative = np.eye(len(guesses))
    relative[-1, :-1] = -1
    clock = [CALENDAR.index("minute"), CALENDAR.index("weekday")]
    parts = [
        Columns(linear.take(list(picked.values())), list(picked)),
        Columns(whole @ relative, list(guesses)),
        Columns(frame.calendar.cast(np.float32).take(clock), ["minute of day", "weekday"]),
    ]
    if others:
        latest = frame.measured(others).carried(frame.steps).at(0, 2)
        parts.append(Columns(latest.tensor.cast(np.float32), latest.names))
    first = np.arange(len(horizons_min))
    return LegFeatures(
        concat([linear, waves]).take(np.transpose(by_leg)),
        by_guess.take(first, axis=1),
        whole.take(first),
        joined(parts),
        whole.take([len(guesses) - 1]),
    )


def _spreads(base: Tensor, frame: Frame, scale: Scale) -> list[Tensor]:
    """What is not linear in the levels, each as [rows, 1, legs]: the rows of `_terms` that follow the profile's."""
    steps, count = frame.steps, len(scale.quantities)
    unit = np.eye(2 * steps * count + len(frame.site.horizons_min))
    paces = [unit[step * count] + unit[(steps + step) * count] for step in np.maximum(steps - 1 - np.arange(7), 0)]
    recent = op("MatMul", constant(paces[:3], np.float32), base)
    changes = op("MatMul", constant(np.diff(paces, axis=0), np.float32), base)
    spreads = [recent.reduce("Min", 1, True), recent.reduce("Max", 1, True), op("ReduceL1", changes, axes=[1])]
    if scale.latest:
        last = frame.window.take([steps - 1], axis=1).cast(np.float32)
        whole, latest = (last.take(frame.places(channels)) for channels in (frame.legs.channels, scale.latest))
        spreads.append(op("Log", whole / latest).or_else(0))
    return spreads


def _waves(frame: Frame) -> Tensor:
    """The sine and cosine of each of `CYCLES`, once and twice round."""
    turns = np.zeros((len(CALENDAR), len(CYCLES), 4))
    for index, (field, period) in enumerate(CYCLES.items()):
        turns[CALENDAR.index(field), index] = np.array([1, 1, 2, 2]) / period
    phases = np.tile([0, np.pi / 2], 2 * len(CYCLES))
    return op("Sin", op("Gemm", frame.calendar.cast(np.float32), 2 * np.pi * turns.reshape(len(CALENDAR), -1), phases))


def _filled(unusual: Tensor, frame: Frame, quantities: int) -> Tensor:
    """A gap is as unusual as what is known near it in time and along the road; far from any, it is usual."""
    step_min, legs = frame.site.interval_s / 60, frame.legs
    steps = np.arange(frame.steps)
    in_time = constant(0.25 ** (np.abs(steps[:, None] - steps) * min(step_min / 5, 1)), np.float32)
    order = np.arange(len(legs.sources))
    # A link's own past says more than its neighbours, which see other traffic.
    along = np.where(
        np.eye(len(order)), 1, np.where(legs.is_link, 0.1, 0.6) * 0.2 ** (np.abs(order[:, None] - order) - 1.0)
    )
    along = np.kron(np.eye(quantities), along)
    absent = unusual.is_nan()
    sums = in_time @ (where(absent, 0, unusual) @ along)
    weights = in_time @ (where(absent, 0, unusual.like(1)) @ along)
    return where(absent, sums / (weights + 1e-3), unusual)


def _terms(frame: Frame, scale: Scale) -> tuple[dict[str, Array], dict[str, Array]]:
    """Named rows of weights on the usual levels, the unusual part of each, and the usual paces ahead."""
    steps, count, horizons_min = frame.steps, len(scale.quantities), frame.site.horizons_min
    known = 2 * steps * count + len(horizons_min)
    unit = np.eye(known + 3 + bool(scale.latest))
    least, most, unrest, *latest = unit[known:]

    def part(unusual: int, quantity: int, *lags: int) -> Array:
        mean: Array = unit[[(unusual * steps + max(steps - 1 - lag, 0)) * count + quantity for lag in lags]].mean(
            axis=0
        )
        return mean

    def level(quantity: int, *lags: int) -> Array:
        return part(0, quantity, *lags) + part(1, quantity, *lags)

    now, usual, unusual = level(0, 0), part(0, 0, 0), part(1, 0, 0)
    terms = {PACE: now, "usual pace": usual, "unusual pace": unusual, "change in pace": now - level(0, 1)}
    terms |= {f"change in pace over {lag}": now - level(0, lag) for lag in (2, 3, 6, steps - 1)}
    terms["unusual pace in the window"] = part(1, 0, *range(steps))
    # One interval's speed is partly chance, most of all on a link that few vehicles were matched on.
    middle = 3 * level(0, 0, 1, 2) - least - most
    terms |= {"pace over its median": now - middle, "range of pace": most - least, "unrest": unrest}
    if latest:
        terms[LAST_MINUTE] = latest[0]
    for index, quantity in list(enumerate(scale.quantities))[1:]:
        terms[quantity] = level(index, 0, 1, 2) if quantity == "volume" else level(index, 0)
        terms[f"change in {quantity}"] = level(index, 0) - level(index, 1, 2, 3)
        terms[f"unusual {quantity}"] = part(1, index, 0, 1, 2)
        if quantity == "volume":
            terms["unusual volume in the window"] = part(1, index, *range(steps))
    ahead = dict(zip(horizons_min, unit[known - len(horizons_min) : known], strict=True))
    terms |= {f"usual change by +{h} min": row - usual for h, row in ahead.items()}
    terms |= {f"usual pace at +{h} min less the present": row - now for h, row in ahead.items()}
    guesses = {
        f"first guess for +{h} min": row + (now - row) * 0.9 * np.exp(-h / FORGETTING_MIN) for h, row in ahead.items()
    }
    guesses |= {f"usual time at +{h} min": row for h, row in ahead.items()}
    guesses |= {f"usual time at +{h} min, as unusual as now": row + unusual for h, row in ahead.items()}
    guesses |= {"snapshot of medians": middle, "snapshot before": level(0, 1), "snapshot 3 before": level(0, 3)}
    if latest:
        guesses["snapshot of the last minute"] = now + latest[0]
    return terms, guesses | {"usual snapshot": usual, "snapshot": now}
