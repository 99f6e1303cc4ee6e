"""The closed loop on a road whose traffic changes for good: python -m benchmarks.retraining

A gateway starts with no model. The recording reaches it through mosquitto, the centre collects its history, and
`ttp-edge retrain` runs after each day, as the timer would have it. Options that are not known here go to `retrain`.
"""

import tempfile
from datetime import datetime
from itertools import groupby
from pathlib import Path

import click
import pandas as pd

from benchmarks.corridors import Corridor, errors_s, machine
from tests.processes import Processes
from tests.retraining import PATIENCE_S, ClosedLoop
from ttp_export.pipeline.trainer import Plan, train
from ttp_export.training.settings import settings_from


@click.command(context_settings={"ignore_unknown_options": True})
@click.option("--days", default=28, show_default=True, help="Days of the history to play before the change.")
@click.option("--set", "changes", multiple=True, metavar="NAME=VALUE", help="For every training.")
@click.argument("options", nargs=-1, type=click.UNPROCESSED)
def main(days: int, changes: tuple[str, ...], options: tuple[str, ...]) -> None:
    corridor = Corridor("taiwan-n1-south-2021")
    before, after = by_day(corridor, corridor.history)[-days:], by_day(corridor, corridor.test)
    options = (*options, *(f"--set={change}" for change in changes), f"--wait={PATIENCE_S}")
    with tempfile.TemporaryDirectory() as folder, Processes(Path(folder)) as processes:
        loop = ClosedLoop(processes, (corridor.folder / "site.toml").read_text())
        heard = loop.broker.listener(f"ttp/{corridor.name}/predictions/+")
        run(loop, before, options)
        if (first := loop.status["model"]) is None:
            raise SystemExit("no model was promoted before the change; give more --days")
        kept = (loop.gateway / "bundles" / f"{first}.ttp").read_bytes()
        click.echo("the test days begin")
        run(loop, after, options)
        said = heard.on("predictions/main")

    rows = [
        (int(datetime.fromisoformat(p["time"]).timestamp()), h["horizon_min"], h["seconds"], p.get("model"))
        for p in said
        for h in p["horizons"]
    ]
    looped = corridor.beside(pd.DataFrame(rows, columns=["time", "horizon_min", "seconds", "model"]))
    history = [reading for day in before for reading in day]
    by_hand = train(corridor.site, history, Plan(settings=settings_from(changes))).bundle
    tables = {
        "snapshot": looped.assign(seconds=looped.snapshot),
        "no loop: the model that served at the change": corridor.replayed(kept, before[-1] + corridor.test)[1],
        "no loop: trained on the eve of the change": corridor.replayed(by_hand, before[-1] + corridor.test)[1],
        "with the loop": looped,
    }
    report("all the test days", tables, 0)
    later = looped[looped.model.notna() & (looped.model != first)].groupby("model").time.min().sort_values()
    if later.empty:
        raise SystemExit("no model was promoted after the change")
    for model, since in later.items():
        report(
            f"from {datetime.fromtimestamp(since, corridor.site.zone).date()}, when {model} took over", tables, since
        )
    click.echo(f"\n{machine()}")


def by_day(corridor, readings):
    zone = corridor.site.zone
    return [list(day) for _, day in groupby(readings, lambda r: datetime.fromtimestamp(r.time, zone).date())]


def run(loop, days, options):
    for readings in days:
        loop.play(readings)
        line = loop.retrain(*options).strip().partition(": ")[2]
        click.echo(f"{datetime.fromtimestamp(readings[0].time, loop.site.zone).date()} {line}")


def report(title, tables, since):
    click.echo(f"\nmean error in seconds by horizon, {title}")
    errors = {name: errors_s(table[table.time >= since]) for name, table in tables.items()}
    click.echo(pd.DataFrame(errors).T.round(1).to_string())


if __name__ == "__main__":
    main()
