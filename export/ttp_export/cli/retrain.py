import contextlib
from pathlib import Path
from typing import Any

import click

from ttp_edge.cli.options import PATH, F, login_options
from ttp_edge.cli.updates import KEY
from ttp_edge.core.scoring.trial import TRIAL_DAYS_KEPT
from ttp_edge.errors import InputError, printable, suggestion
from ttp_edge.log import note
from ttp_edge.mqtt.broker import broker_for
from ttp_edge.site.schema import Mqtt
from ttp_edge.updates.orders import private_key, public_key_of
from ttp_export.centre.archive import Archive
from ttp_export.centre.retrain.decision import Policy
from ttp_export.centre.retrain.gateways import names_on
from ttp_export.centre.retrain.ledger import Ledger
from ttp_export.centre.retrain.run import Run
from ttp_export.recipes import DEFAULT, NAMES, recipe_named


def _day_options(command: F) -> F:
    for name, least, most, text in (
        # The first and last days of a trial are partial, and one that is in doubt runs twice as long.
        ("trial", 3, TRIAL_DAYS_KEPT // 2 - 1, "Scored days before a shadow is judged."),
        ("history", 4, None, "Train on this many of the latest days."),
        ("every", 1, None, "New days before a site is trained again."),
        ("least", 4, None, "Days of history before a site's first model."),
    ):
        kind, default = click.IntRange(least, most), getattr(Policy, f"{name}_days")
        option = click.option(f"--{name}-days", type=kind, default=default, show_default=True, metavar="N", help=text)
        command = option(command)
    return command


@click.command("retrain")
@click.option("--state", type=PATH, required=True, metavar="DIR", help="The centre's folder, which is only read.")
@click.option("--work", type=PATH, metavar="DIR", help="For candidates and records. Default: retrain/ in --state.")
@click.option("--key", type=PATH, default=KEY, show_default=True, envvar="TTP_SIGNING_KEY", help="The private key.")
@click.option("--site", "sites", multiple=True, metavar="NAME", help="Only this site. Repeat it for many.")
@click.option("--dry-run", is_flag=True, help="Say what would be done; train, send and write nothing.")
@click.option("--replace-exported", is_flag=True, help="Let a trained model challenge an exported one.")
@_day_options
@click.option("--recipe", default=DEFAULT, show_default=True, metavar="NAME", help=", ".join(NAMES))
@click.option("--set", "changes", multiple=True, metavar="NAME=VALUE", help="Change one of the recipe's settings.")
@click.option("--jobs", type=click.IntRange(1), metavar="N", help="Sites to train at once here. Default: one a core.")
@click.option("--dask", metavar="ADDRESS", help="Train on the cluster of this Dask scheduler.")
@click.option("--wait", type=click.FloatRange(0), default=30.0, metavar="SECONDS", help="For each answer. Default: 30.")
@login_options
def retrain_command(
    state: Path,
    work: Path | None,
    key: Path,
    sites: tuple[str, ...],
    dry_run: bool,
    replace_exported: bool,
    recipe: str,
    changes: tuple[str, ...],
    jobs: int | None,
    dask: str | None,
    wait: float,
    broker: str | None,
    **rest: Any,
) -> None:
    """Train the sites that are due, try each candidate as a shadow, and promote it once it is clearly ahead.

    Run it daily. It prints a line for each site, and exits 1 if any failed.
    """
    days = {name: rest.pop(name) for name in list(rest) if name.endswith("_days")}
    plan = {"recipe": recipe, "settings": _settings(recipe, changes)}
    signer = None if dry_run and not key.exists() else private_key(key)
    policy = Policy(**days, replace_exported=replace_exported, public_key=public_key_of(signer) if signer else None)
    reached, ledger = broker_for(Mqtt(**rest), broker, Path()), Ledger(work or state / "retrain")
    with (
        contextlib.closing(Archive(state, writing=False)) as archive,
        contextlib.nullcontext(True) if dry_run else ledger.locked() as is_ours,
    ):
        if not is_ours:
            note("another retrain is at work on these sites, so this one does nothing")
            return
        known = sorted({*archive.sites(), *names_on(reached)})
        if unknown := [name for name in sites if name not in known]:
            raise InputError(printable(f"--site {unknown[0]}: no such site; {suggestion(unknown[0], known)}"))
        if not known:
            note("no gateway has reported to this broker, and the archive is empty")
        run = Run(archive, ledger, reached, policy, None if dry_run else signer, wait, plan, jobs or -1, dask)
        has_failed = False
        for line in run.over(dict.fromkeys(sites or known)):
            click.echo(printable(": ".join(line)))
            has_failed |= line.is_failure
    if has_failed:
        raise SystemExit(1)


def _settings(recipe: str, changes: tuple[str, ...]) -> dict[str, Any]:
    """A slip must show now, not on the day that a site falls due. The defaults are spared the recipe's slow load."""
    if recipe == DEFAULT and not changes:
        return {}
    from ttp_export.training.settings import changed, settings_from

    return changed(recipe_named(recipe), settings_from(changes))
