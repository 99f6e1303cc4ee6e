"""Training a folder of sites side by side."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from ttp_edge.errors import InputError
from ttp_edge.site import load_site
from ttp_export import files
from ttp_export.pipeline.trainer import Plan, Trained, train
from ttp_export.pipeline.workers import share_out

NAME = "{site}"


@dataclass(frozen=True)
class Outcome:
    """`trained` is None if the site failed, and the last note then says why."""

    name: str
    trained: Trained | None
    notes: Sequence[str]


def site_files(folder: Path) -> dict[str, Path]:
    """By the site's name. All are loaded first, so that a slip in one does not show only after hours of work."""
    found: dict[str, Path] = {}
    for path in sorted([*folder.glob("*.toml"), *folder.glob("*/site.toml")]):
        name = load_site(path).name
        if name in found:
            raise InputError(f"{path}: name: {found[name]} is also called {name!r}; give each site its own name")
        found[name] = path
    if not found:
        raise InputError(f"{folder}: no site file; put NAME.toml or NAME/site.toml in it for each site")
    return found


def train_all(
    sites: Mapping[str, Path], history: Sequence[Path], plan: Plan, choices: files.Choices, jobs: int, dask: str | None
) -> Iterator[Outcome]:
    """Each site as it finishes. Workers read the files themselves, and only the bundle travels back."""

    def prepare(name: str) -> Callable[[], Outcome]:
        paths = [Path(str(part).replace(NAME, name)).absolute() for part in history]
        return partial(_train_one, name, sites[name].absolute(), paths, plan, choices)

    for name, result in share_out(list(sites), prepare, jobs, dask):
        yield Outcome(name, None, [str(result)]) if isinstance(result, InputError) else result


def _train_one(name: str, path: Path, history: Sequence[Path], plan: Plan, choices: files.Choices) -> Outcome:
    site = load_site(path)
    readings, notes = files.read(history, site, choices)
    return Outcome(name, train(site, readings, plan), [*readings.understood, *notes])
