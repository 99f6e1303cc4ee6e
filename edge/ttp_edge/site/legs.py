"""A route as a row of legs, each with its length."""

from dataclasses import dataclass
from itertools import groupby

import numpy as np
from numpy.typing import NDArray

from ttp_edge.site.schema import Link, Route, Site, Station

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Legs:
    """A leg is a link, or the zone around a station. Lengths are in the site's units."""

    sources: tuple[str, ...]
    lengths: Floats
    is_link: NDArray[np.bool_]
    speed_limit: float
    truth: tuple[str, ...] = ()
    """The links that measure whole trips. They are no legs."""

    @property
    def channels(self) -> list[tuple[str, str]]:
        """The measurement that gives each leg its time."""
        return [(s, "travel_time" if link else "speed") for s, link in zip(self.sources, self.is_link, strict=True)]

    @property
    def truth_channels(self) -> list[tuple[str, str]]:
        """All that it takes to tell what drivers took."""
        return self.channels + [(source, quantity) for quantity in ("travel_time", "volume") for source in self.truth]

    @property
    def length(self) -> float:
        return float(self.lengths.sum())

    @property
    def limit_times_s(self) -> Floats:
        return self.lengths * 3600 / self.speed_limit

    @property
    def middles(self) -> Floats:
        return np.asarray(self.lengths.cumsum() - self.lengths / 2)

    def times_s(self, measured: Floats) -> Floats:
        """From rows of `channels` to rows of leg times."""
        return np.where(self.is_link, measured, self.lengths * 3600 / measured)


def legs_of(site: Site, route: Route) -> Legs:
    sources = site.sources
    via = [sources[name] for name in route.via]
    lengths: list[float] = []
    for _, group in groupby(via, type):
        run = list(group)
        lengths += [source.length for source in run if isinstance(source, Link)]
        if positions := [source.position for source in run if isinstance(source, Station)]:
            gaps = np.abs(np.diff(positions, prepend=positions[0], append=positions[-1]))
            lengths += ((gaps[:-1] + gaps[1:]) / 2).tolist()
    is_link = np.array([isinstance(source, Link) for source in via])
    return Legs(route.via, np.array(lengths), is_link, site.speed_limit, route.truth)
