"""Each site's road, kept at hand so that no page waits for a thousand site files to be decoded."""

import time
from collections.abc import Iterable

from ttp_edge.site.schema import Site
from ttp_export.centre.archive import Archive

FIRST_WAIT_S, LONGEST_WAIT_S = 1.0, 120.0
BUDGET_S = 0.05


class Roads:
    def __init__(self, archive: Archive) -> None:
        self._archive = archive
        self._roads: dict[str, Site | None] = {}
        self._due: dict[str, tuple[float, float]] = {}

    def get(self, name: str) -> Site | None:
        return self._roads.get(name)

    def refresh(self, names: Iterable[str], monotonic: float) -> None:
        """Read those that are due, for a short while. A road that has yet to come is asked for sooner."""
        deadline = time.monotonic() + BUDGET_S
        for name in names:
            due, wait_s = self._due.get(name, (0.0, FIRST_WAIT_S))
            if monotonic >= due and time.monotonic() < deadline:
                road = self._roads[name] = self._archive.site(name)
                wait_s = LONGEST_WAIT_S if road else wait_s
                self._due[name] = monotonic + wait_s, min(1.5 * wait_s, LONGEST_WAIT_S)
