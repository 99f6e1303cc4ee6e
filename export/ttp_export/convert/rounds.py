"""Which boosting rounds to use. A model that stopped early may hold rounds beyond its best."""

from dataclasses import dataclass

from ttp_edge.errors import InputError
from ttp_export.convert.conversion import ModelError


@dataclass(frozen=True)
class Rounds:
    used: int
    held: int
    best: int | None

    def __str__(self) -> str:
        """The end of a model's description: empty if there was nothing to choose."""
        if self.best is None:
            return "" if self.used == self.held else f", first {self.used} of {self.held} rounds"
        if self.used == self.best == self.held:
            return f", all {self.held} rounds, the last being the best"
        if self.used == self.best:
            return f", stopped early at round {self.best} of {self.held} (--rounds all uses every round)"
        which = "all" if self.used == self.held else f"first {self.used} of"
        return f", {which} {self.held} rounds (--rounds best stops at round {self.best})"


def chosen(asked: int | str | None, held: int, best: int | None, stops_at_best: bool) -> Rounds:
    """Rounds count from 1. `stops_at_best` is what the model's own `predict` does."""
    best = best if best and 0 < best <= held else None
    if asked is None:
        return Rounds(best if best and stops_at_best else held, held, best)
    if asked == "all":
        return Rounds(held, held, best)
    if asked == "best":
        if best is None:
            raise ModelError(f"--rounds best: the model records no best round; give a number up to {held}, or all")
        return Rounds(best, held, best)
    if not (str(asked).isdecimal() and 0 < int(asked) <= held):
        raise InputError(f"--rounds {asked}: write best, all, or a number from 1 to {held}")
    return Rounds(int(asked), held, best)


def no_rounds() -> ModelError:
    return ModelError("--rounds: the model has no boosted trees; leave it out")
