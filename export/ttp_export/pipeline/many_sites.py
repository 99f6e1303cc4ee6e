"""Training a folder of sites side by side through joblib, on this machine's cores or on a Dask cluster."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import joblib

from ttp_edge.errors import InputError, first_line
from ttp_edge.site import load_site
from ttp_export import files
from ttp_export.pipeline.trainer import Plan, Trained, train

NAME = "{site}"
CONNECT_S = 10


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
    calls = [
        joblib.delayed(_train_one)(
            name, path.absolute(), [Path(str(part).replace(NAME, name)).absolute() for part in history], plan, choices
        )
        for name, path in sites.items()
    ]
    with _backend(jobs, dask):
        yield from joblib.Parallel(batch_size=1, return_as="generator_unordered")(calls)


def _train_one(name: str, path: Path, history: Sequence[Path], plan: Plan, choices: files.Choices) -> Outcome:
    try:
        site = load_site(path)
        readings, notes = files.read(history, site, choices)
        return Outcome(name, train(site, readings, plan), [*readings.understood, *notes])
    except InputError as error:
        return Outcome(name, None, [str(error)])


@contextmanager
def _backend(jobs: int, dask: str | None) -> Iterator[None]:
    if dask is None:
        with joblib.parallel_config(n_jobs=jobs):
            yield
        return
    from distributed import Client

    try:
        client = Client(dask, timeout=CONNECT_S)
    except (OSError, ValueError) as error:
        raise InputError(f"--dask {dask}: no scheduler answers ({first_line(error)}); check its address") from None
    with client:
        if sum(client.nthreads().values()) < 2:  # With one, joblib would quietly do the work here.
            raise InputError(f"--dask {dask}: the cluster has under two threads; add some with: dask worker {dask}")
        with joblib.parallel_config(backend="dask", n_jobs=-1):
            yield
