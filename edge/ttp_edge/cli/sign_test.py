import time
from pathlib import Path

import click

from ttp_edge.cli.options import site_argument
from ttp_edge.errors import InputError, suggestion
from ttp_edge.log import note
from ttp_edge.signs.ntcip.dialog import Dialog, YieldedError
from ttp_edge.signs.ntcip.inspection import Inspection
from ttp_edge.signs.ntcip.login import client_for
from ttp_edge.signs.ntcip.panel import encoded
from ttp_edge.signs.ntcip.snmp import SignError
from ttp_edge.signs.text import multi
from ttp_edge.site import load_site
from ttp_edge.site.sign_layout import Layout


@click.command("sign-test")
@site_argument
@click.argument("name", metavar="[SIGN]", required=False)
@click.option("--text", default="TEST", show_default=True, help="The message; | starts a new line.")
@click.option(
    "--seconds", type=click.FloatRange(0, 60), default=60.0, show_default=True, help="How long to leave it up."
)
def sign_test_command(site_file: Path, name: str | None, text: str, seconds: float) -> None:
    """Put a test message on a sign for a minute, reporting each step. Stop the gateway first. Exits 1 on failure."""
    site = load_site(site_file)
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


def _inspect(dialog: Dialog, layout: Layout) -> None:
    inspection, sight, faults = Inspection(dialog, layout.sign, layout), dialog.see(), tuple(dialog.faults())
    click.echo(f"faults that it reports: {', '.join(faults) or 'none'}")
    if sight.local:
        raise SignError("the sign is in local mode")
    click.echo(f"ok: it is {inspection.panel()}")
    if problem := inspection.misfit(sight) or inspection.unsafe_pixels(faults):
        raise SignError(problem)
    click.echo("ok: the widest messages fit")
