"""Sharing sites out through joblib, to this machine's cores or to a Dask cluster."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TypeVar

import joblib

from ttp_edge.errors import InputError, first_line

CONNECT_S = 10
T = TypeVar("T")


def share_out(
    names: Sequence[str], prepare: Callable[[str], Callable[[], T]], jobs: int, dask: str | None
) -> Iterator[tuple[str, T | InputError]]:
    """Each site's result as it finishes, or why it has none. `prepare` runs here, and what it returns on a worker."""

    def call(name: str) -> object:
        try:
            return joblib.delayed(_caught)(name, prepare(name))
        except Exception as error:
            return joblib.delayed(tuple)((name, _explained(error)))

    left = dict.fromkeys(names)
    with _backend(jobs, dask):
        # A worker that dies takes the whole pool along and names no site, so those left are then tried one by one.
        for group in [names, *([name] for name in names)]:
            if not left.keys() & group:
                continue
            try:
                for name, result in joblib.Parallel(batch_size=1, return_as="generator_unordered")(map(call, group)):
                    del left[name]
                    yield name, result
            except Exception as error:
                if len(group) == 1:
                    del left[group[0]]
                    yield group[0], InputError(f"its worker died ({first_line(error)}); it may need more memory")


def _caught(name: str, work: Callable[[], T]) -> tuple[str, T | InputError]:
    try:
        return name, work()
    except Exception as error:  # One site's history must not cost the others their training.
        return name, _explained(error)


def _explained(error: Exception) -> InputError:
    return InputError(str(error) if isinstance(error, InputError) else f"unexpected: {first_line(error)}")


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
