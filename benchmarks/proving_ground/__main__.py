"""Time to notice, misleading minutes and needless blanks, beside the release: python -m benchmarks.proving_ground"""

import math
import tempfile
from pathlib import Path
from statistics import median

import click

from benchmarks.proving_ground.plan import freeways
from benchmarks.proving_ground.roads import describe, write_history, write_roads
from benchmarks.proving_ground.scoring import Score, driven, published_s, score
from benchmarks.release import ROOT, release_in

LINE = "{:<24}" + "{:>18}" * 4


@click.command(help=__doc__)
@click.option("--seed", default=1, show_default=True, help="Draws the traffic, and each blockage's place and times.")
@click.option(
    "--folder",
    type=click.Path(file_okay=False, path_type=Path),
    default="build/proving-ground",
    show_default=True,
    help="Where the roads go. SUMO's runs are kept there and used again.",
)
@click.option("--only", default="", metavar="TEXT", help="Only the roads with this in their name.")
@click.option("--history", is_flag=True, help="Also write history.csv.gz, to train on, for the roads that have one.")
def main(seed: int, folder: Path, only: str, history: bool) -> None:
    planned = freeways(seed)
    chosen = [f for f in planned if any(only in f"{f.name}-{view.name}" for view in f.views)]
    if not chosen:
        raise click.BadParameter(f"no road has {only!r} in its name", param_hint="--only")
    with tempfile.TemporaryDirectory() as scratch:
        trees = (ROOT, release_in(Path(scratch)))
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "index.txt").write_text("\n".join(map(describe, planned)))
        print(f"Simulated, seed {seed}. Each figure is this tree's / the release's, from the snapshot.")
        print(LINE.format("road", "median notice min", "never noticed", "misleading min", "needless blanks"))
        table = []
        for freeway in chosen:
            for road in write_roads(freeway, folder, folder / ".runs"):
                if only in road.name:
                    table.append([score(driven(road), published_s(tree, road)) for tree in trees])
                    _print(road.name, table[-1:])
            if history:
                write_history(freeway, folder, folder / ".runs")
    _print("all", table)
    ours = [row[0] for row in table]
    print(
        f"Out of {sum(len(s.notice_min) for s in ours)} blockages, {sum(s.blocked_min for s in ours)} blocked minutes"
        f" and {sum(s.open_moments for s in ours)} open moments."
    )


def _figures(scores: tuple[Score, ...]) -> list[str]:
    notice_min = [math.inf if minutes is None else minutes for s in scores for minutes in s.notice_min]
    return [
        "never" if math.isinf(middle := median(notice_min)) else f"{middle:.0f}",
        str(notice_min.count(math.inf)),
        str(sum(s.misleading_min for s in scores)),
        str(sum(s.needless_blanks for s in scores)),
    ]


def _print(name: str, table: list[list[Score]]) -> None:
    ours, released = map(_figures, zip(*table, strict=True))
    print(LINE.format(name, *map(" / ".join, zip(ours, released, strict=True))), flush=True)


if __name__ == "__main__":
    main()
