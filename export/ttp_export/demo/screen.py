"""The demo's display: a live sign on a terminal, or a line for each message when piped."""

from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from rich.columns import Columns
from rich.console import Console, Group
from rich.live import Live
from rich.panel import Panel
from rich.table import Table
from rich.text import Text


@dataclass(frozen=True)
class Moment:
    clock: str
    lines: list[str]
    predicted_s: float | None
    snapshot_s: float | None
    true_s: float
    reason: str = ""  # why no time was predicted

    def minutes(self) -> list[str]:
        return ["-" if s is None else f"{s / 60:.1f}" for s in (self.predicted_s, self.snapshot_s, self.true_s)]


@contextmanager
def screen() -> Iterator[Callable[[Moment], None]]:
    console = Console()
    if not console.is_terminal:
        yield _print
        return
    recent: deque[Moment] = deque(maxlen=10)
    with Live(console=console, auto_refresh=False) as live:

        def show(moment: Moment) -> None:
            recent.append(moment)
            table = Table("time", "predicted", "snapshot", "drivers took", title="minutes (simulated)", box=None)
            for past in recent:
                table.add_row(past.clock, *past.minutes())
            face = Text("\n".join([*moment.lines, "", "", ""][:3]), justify="center", style="bold yellow on black")
            sign = Group("", Panel(face, width=22, title=moment.clock, style="on black"))
            live.update(Group(Columns([sign, table]), Text(moment.reason)), refresh=True)

        yield show


def _print(moment: Moment) -> None:
    predicted, snapshot, true = moment.minutes()
    face = " ".join(moment.lines) or "(blank)"
    line = f"{moment.clock}  {face:<16}  predicted {predicted:>4}  snapshot {snapshot:>4}  drivers took {true:>4} min"
    print(f"{line}  {moment.reason}".rstrip(), flush=True)
