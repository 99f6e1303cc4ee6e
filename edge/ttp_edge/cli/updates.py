"""keygen, deploy, promote, drop-shadow and rollback."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import click
import msgspec

from ttp_edge.cli.options import PATH, F, login_options
from ttp_edge.errors import InputError
from ttp_edge.files import read_bytes, write_whole
from ttp_edge.log import note
from ttp_edge.model.bundle import unpack
from ttp_edge.mqtt.broker import broker_for
from ttp_edge.site import load_site
from ttp_edge.site.schema import Mqtt
from ttp_edge.site.values import Id
from ttp_edge.updates.orders import LARGEST_BUNDLE, Action, new_key, private_key
from ttp_edge.updates.sender import send

KEY = "ttp-edge.key"


@click.command("keygen")
@click.option("-o", "--output", type=PATH, default=KEY, show_default=True, help="Where the private key goes.")
def keygen_command(output: Path) -> None:
    """Make a signing key, and print the lines that a site file needs in order to trust it."""
    if output.exists():
        raise InputError(f"{output}: it exists, and gateways may trust it; choose another name")
    pem, public_key = new_key()
    write_whole(output, pem, 0o600)
    click.echo(f'[updates]\npublic_key = "{public_key}"')
    note(f"wrote the private key to {output}. Keep it at the centre; no gateway needs it.")


def _order_options(command: F) -> F:
    key = click.option(
        "--key", type=PATH, default=KEY, show_default=True, envvar="TTP_SIGNING_KEY", help="The private key."
    )
    site = click.option(
        "--site", "sites", multiple=True, metavar="NAME", help="A site's name or site file. Repeat it for many."
    )
    wait = click.option(
        "--wait", type=click.FloatRange(0), default=30.0, show_default=True, metavar="SECONDS", help="For answers."
    )
    return site(key(wait(login_options(command))))


@click.command("deploy")
@click.argument("paths", metavar="BUNDLE...", nargs=-1, required=True, type=PATH)
@click.option("--shadow", is_flag=True, help="Score it beside the serving model without showing it.")
@_order_options
def deploy_command(paths: tuple[Path, ...], shadow: bool, sites: tuple[str, ...], **rest: Any) -> None:
    """Sign each bundle and send it to the site that it was made for, or to each --site. Exits 1 unless all apply it."""
    bundles = {}
    for path in paths:
        if len(content := read_bytes(path)) > LARGEST_BUNDLE:
            raise InputError(f"{path}: over the {LARGEST_BUNDLE >> 20} MB that a gateway takes; use a smaller model")
        made_for = unpack(content, str(path)).manifest.site
        for name in _names(sites or [made_for]):
            if name in bundles:
                raise InputError(f"{path}: site {name!r} would get two bundles; give one for each site")
            bundles[name] = content
    _send("shadow" if shadow else "deploy", bundles, **rest)


_shadow_option = click.option("--shadow", default="", metavar="ID", help="Only if the shadow is this bundle.")


@click.command("promote")
@_shadow_option
@_order_options
def promote_command(sites: tuple[str, ...], shadow: str, **rest: Any) -> None:
    """Have each --site serve its shadow model."""
    _send("promote-shadow" if shadow else "promote", dict.fromkeys(_names(sites), shadow.encode()), **rest)


@click.command("drop-shadow")
@_shadow_option
@_order_options
def drop_shadow_command(sites: tuple[str, ...], shadow: str, **rest: Any) -> None:
    """Have each --site end its shadow model. What it serves stays as it is."""
    _send("drop-shadow", dict.fromkeys(_names(sites), shadow.encode()), **rest)


@click.command("rollback")
@_order_options
def rollback_command(sites: tuple[str, ...], **rest: Any) -> None:
    """Have each --site go back to the bundle that it served before."""
    _send("rollback", dict.fromkeys(_names(sites), b""), **rest)


def _names(sites: Sequence[str]) -> list[str]:
    names = [load_site(site).name if site.endswith(".toml") else site for site in sites]
    try:
        return list(msgspec.convert(names or [""], tuple[Id, ...]))
    except msgspec.ValidationError:
        raise InputError("--site: give each gateway's site name, without / + or #") from None


def _send(
    action: Action, bundles: Mapping[str, bytes], key: Path, wait: float, broker: str | None, **login: Any
) -> None:
    signer, outcomes = private_key(key), []
    for site, outcome, detail in send(broker_for(Mqtt(**login), broker, Path()), action, bundles, signer, wait):
        click.echo(f"{site}: {outcome}: {detail}")
        outcomes.append(outcome)
    if set(outcomes) != {"applied"}:
        raise SystemExit(1)
