import time
from pathlib import Path

import click

from ttp_edge.cli import installed
from ttp_edge.cli.options import PATH, site_argument
from ttp_edge.errors import InputError, suggestion
from ttp_edge.log import note
from ttp_edge.signs.ntcip.dialog import Dialog, YieldedError
from ttp_edge.signs.ntcip.inspection import Inspection
from ttp_edge.signs.ntcip.login import client_for
from ttp_edge.signs.ntcip.panel import encoded
from ttp_edge.signs.ntcip.snmp import SignError
from ttp_edge.signs.text import multi
from ttp_edge.site import load_site
from ttp_edge.site.schema import Site
from ttp_edge.site.sign_layout import Layout
from ttp_edge.updates.deployments import site_file_in_force


@click.command("sign-test")
@site_argument
@click.argument("name", metavar="[SIGN]", required=False)
@click.option("--text", default="TEST", show_default=True, help="The message; | starts a new line.")
@click.option(
    "--seconds", type=click.FloatRange(0, 60), default=60.0, show_default=True, help="How long to leave it up."
)
@click.option("--state", type=PATH, metavar="DIR", help="The folder of run --state. Default: the installed one.")
def sign_test_command(site_file: Path, name: str | None, text: str, seconds: float, state: Path | None = None) -> None:
    """Put a test message on a sign for a minute, reporting each step. Stop the gateway first. Exits 1 on failure."""
    site = _in_force(site_file, installed.state_for(site_file, state))
    signs = {sign.id: sign for sign in site.signs if sign.address}
    sign = next(iter(signs.values())) if name is None and len(signs) == 1 else signs.get(name or "")
    if sign is None:
        raise InputError(f"{site_file}: name a sign that has an address; {suggestion(name or '', signs)}")
    phases, layout = [text.split("|")], Layout(site, sign)
    if problem := layout.misfit(phases):
        raise InputError(f"--text: {problem.partition(': ')[2]}")
    dialog = Dialog(client_for(sign, site_file.parent), sign, lambda step: click.echo(f"ok: {step}"))
    try:
        showing = dialog.look()
        click.echo(f"ok: {sign.address} answers, and shows {dialog.text_of(showing) or 'nothing'}")
        _inspect(dialog, layout)
        dialog.show(encoded(multi(phases), sign), 1, showing)
        try:
            time.sleep(seconds)
        finally:
            dialog.blank(showing)
        click.echo("ok: the test message is gone")
    except SignError as error:
        outranked = isinstance(error, YieldedError) and error.state == "outranked"
        note(f"failed: {error}" + "; ask the centre to end it, and try again" * outranked)
        raise SystemExit(1) from None


def _in_force(path: Path, state: Path | None) -> Site:
    """The sign must fit what the gateway will send it, which a deployed site file may have changed."""
    local = load_site(path)
    try:
        in_force = site_file_in_force(local, path, state)
    except InputError as error:
        note(f"warning: {error}. The test goes by {path}, as the gateway would")
        return local
    if state:
        click.echo(installed.which_is_in_force(in_force, state))
    return in_force.site


def _inspect(dialog: Dialog, layout: Layout) -> None:
    inspection, sight, faults = Inspection(dialog, layout.sign, layout), dialog.see(), tuple(dialog.faults())
    click.echo(f"faults that it reports: {', '.join(faults) or 'none'}")
    if sight.local:
        raise SignError("the sign is in local mode")
    click.echo(f"ok: it is {inspection.panel()}")
    if problem := inspection.misfit(sight) or inspection.unsafe_pixels(faults):
        raise SignError(problem)
    click.echo("ok: the widest messages fit")
