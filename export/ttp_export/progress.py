"""A progress bar on stderr, which becomes a few plain lines when that is not a terminal."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.markup import escape
from rich.progress import Progress

from ttp_edge.log import note


@contextmanager
def progress(title: str) -> Iterator[Callable[[float], None]]:
    """Yields a function that takes each share of the work as it is done."""
    console = Console(stderr=True)
    if console.is_terminal:
        with Progress(console=console, transient=True) as bar:
            task = bar.add_task(escape(title), total=1)
            yield lambda share: bar.advance(task, share)
        return
    done = 1e-6

    def advance(share: float) -> None:
        nonlocal done
        if int((done + share) * 4) > int(done * 4):
            note(f"{title}: {min(int((done + share) * 4), 4) * 25}%")
        done += share

    yield advance
