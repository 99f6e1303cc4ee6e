"""What a recipe is given, and what it hands back."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from ttp_export.graph import Tensor
from ttp_export.graph.features import Frame
from ttp_export.training.examples import Examples

Settings = Mapping[str, Any]


@dataclass(frozen=True)
class Task:
    """`validation` is for counting trees and weighing experts. It is None in a refit on all the history."""

    train: Examples
    validation: Examples | None
    settings: Settings
    seed: int
    advance: Callable[[float], None] = lambda _share: None
    """Report that this share of the work has just been done."""
    notes: list[str] = field(default_factory=list)

    def frame(self, steps: int) -> Frame:
        return Frame(self.train.timeline.site, self.train.route, steps)

    @property
    def horizons_min(self) -> tuple[int, ...]:
        return self.train.timeline.site.horizons_min

    def within(self, share: float) -> "Task":
        """The same task, for a step that is this share of the work."""
        return replace(self, advance=lambda done: self.advance(done * share))

    def left_out(self, what: str, lacking: str) -> None:
        self.note(f"left out {what}: the site has no {lacking}")

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)


@dataclass(frozen=True)
class Fitted:
    """`seconds` is [rows, horizons]. If the graph names a tensor "features", `features` names its columns."""

    frame: Frame
    seconds: Tensor
    features: Sequence[str] = ()
    facts: Mapping[str, Any] = field(default_factory=dict)
    snapshot: Tensor | None = None
    """[rows, 1], if the graph has it anyway. The range then widens where the model and the snapshot differ."""


@dataclass(frozen=True)
class Recipe:
    """`search` lists the values that `--search` draws from. With `refit`, the model that ships has seen every day."""

    fit: Callable[[Task], Fitted]
    defaults: Settings
    search: Mapping[str, Sequence[Any]]
    refit: bool = False
    choices: Mapping[str, Sequence[str]] = field(default_factory=dict)
    correct: bool = False
    """Whether a gateway corrects the model by finished trips. The published methods are served as published."""
