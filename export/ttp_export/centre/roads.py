"""Each site's road, kept at hand so that no page waits for a thousand site files to be decoded."""

import time
from collections.abc import Iterable

from ttp_edge.site.schema import Site
from ttp_export.centre.archive import Archive

BUDGET_S = 0.05


class Roads:
    def __init__(self, archive: Archive) -> None:
        self._archive = archive
        self._roads: dict[str, Site | None] = {}
        self._current: set[str] = set()

    def get(self, name: str) -> Site | None:
        return self._roads.get(name)

    def outdate(self, name: str) -> None:
        self._current.discard(name)

    def refresh(self, names: Iterable[str]) -> None:
        """Read those that are new or outdated, for a short while."""
        deadline = time.monotonic() + BUDGET_S
        for name in names:
            if name not in self._current and time.monotonic() < deadline:
                self._roads[name] = self._archive.site(name)
                self._current.add(name)
