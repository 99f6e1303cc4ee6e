from pathlib import Path

import click

from ttp_edge.cli import installed
from ttp_edge.cli.diagnosis import Patient, findings
from ttp_edge.cli.options import PATH, broker_option, model_option
from ttp_edge.errors import printable


@click.command("doctor")
@click.argument("site_file", metavar="[SITE]", type=PATH, default=installed.SITE)
@model_option
@broker_option
@click.option("--state", type=PATH, metavar="DIR", help="The folder of run --state. Default: the installed one.")
def doctor_command(site_file: Path, model: Path | None, broker: str | None, state: Path | None) -> None:
    """Check a gateway, one line for each thing that it needs. It changes nothing. Exits 1 if something is broken."""
    is_installed = site_file == installed.SITE or installed.is_installed_site(site_file)
    patient = Patient(
        site_file,
        model or installed.installed_model(site_file),
        broker or installed.run_option(site_file, "--broker"),
        state or (installed.STATE if is_installed else None),
        installed.ACL if is_installed else None,
        is_installed,
    )
    levels = set()
    for level, subject, text in findings(patient):
        click.echo(printable(f"{level:7} {subject}: {text}"))
        levels.add(level)
    if "BROKEN" in levels:
        raise SystemExit(1)
