"""What `run` was told."""

from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Options:
    site: Path
    model: Path | None = None
    broker: str | None = None
    state: Path | None = None
    data_clock: bool = False
    page: str | None = None
