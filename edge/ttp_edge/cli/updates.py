"""keygen, deploy, promote, drop-shadow and rollback."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import click
import msgspec

from ttp_edge.cli.options import PATH, F, login_options
from ttp_edge.cli.status import gather
from ttp_edge.errors import InputError, printable
from ttp_edge.files import read_bytes, write_whole
from ttp_edge.log import note
from ttp_edge.model.bundle import unpack
from ttp_edge.monitoring.summaries import shadow_doubts
from ttp_edge.mqtt.broker import broker_for
from ttp_edge.site import load_site
from ttp_edge.site.schema import Mqtt
from ttp_edge.site.typed_toml import read_text
from ttp_edge.site.values import Id
from ttp_edge.updates.orders import LARGEST_BUNDLE, Action, new_key, private_key, with_site_file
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
@click.argument("paths", metavar="[BUNDLE]...", nargs=-1, type=PATH)
@click.option("--shadow", is_flag=True, help="Score it beside the serving model without showing it.")
@click.option(
    "--site-file", "site_files", multiple=True, type=PATH, help="Send this too, in the same order. Repeat it for many."
)
@_order_options
def deploy_command(
    paths: tuple[Path, ...], shadow: bool, site_files: tuple[Path, ...], sites: tuple[str, ...], **rest: Any
) -> None:
    """Sign each bundle and send it to the site that it was made for, or to each --site. Exits 1 unless all apply it."""
    if not (paths or site_files):
        raise InputError("there is nothing to deploy; give a bundle, --site-file, or both")
    if shadow and site_files:
        raise InputError("--shadow: a site file cannot be tried in the shadow; send it first, or leave out --shadow")
    bundles = {}
    for path in paths:
        if len(content := read_bytes(path)) > LARGEST_BUNDLE:
            raise InputError(f"{path}: over the {LARGEST_BUNDLE >> 20} MB that a gateway takes; use a smaller model")
        made_for = unpack(content, str(path)).manifest.site
        for name in _names(sites or [made_for]):
            if name in bundles:
                raise InputError(f"{path}: site {name!r} would get two bundles; give one for each site")
            bundles[name] = content
    if site_files:
        _send("deploy-site", _with_site_files(site_files, bundles, _names(sites) if sites else []), **rest)
    else:
        _send("shadow" if shadow else "deploy", bundles, **rest)


def _with_site_files(paths: Sequence[Path], bundles: Mapping[str, bytes], sites: Sequence[str]) -> dict[str, bytes]:
    contents = {}
    for path in paths:
        name = load_site(path).name
        if name in contents:
            raise InputError(f"{path}: site {name!r} would get two site files; give one for each site")
        if sites and name not in sites:
            raise InputError(f"{path}: it is for site {name!r}, and an order cannot rename one; correct it, or --site")
        contents[name] = with_site_file(read_text(path).encode(), bundles.get(name, b""))
        if len(contents[name]) > LARGEST_BUNDLE:
            raise InputError(f"{path}: over {LARGEST_BUNDLE >> 20} MB with its bundle; use a smaller model")
    for name in (*bundles, *sites):
        if name not in contents:
            raise InputError(f"--site-file: none is for site {name!r}; give its file too, or deploy to it separately")
    return contents


_shadow_option = click.option("--shadow", default="", metavar="ID", help="Only if the shadow is this bundle.")


@click.command("promote")
@_shadow_option
@_order_options
def promote_command(sites: tuple[str, ...], shadow: str, **rest: Any) -> None:
    """Have each --site serve its shadow model. It warns if the shadow's live scores are behind."""
    orders = dict.fromkeys(_names(sites), shadow.encode())
    _warn_of_shadows(list(orders), **rest)
    _send("promote-shadow" if shadow else "promote", orders, **rest)


def _warn_of_shadows(names: Sequence[str], key: Path, wait: float, broker: str | None, **login: Any) -> None:
    private_key(key)  # Its error should not wait for the broker.
    statuses = gather(broker_for(Mqtt(**login), broker, Path()), names[0] if len(names) == 1 else None)
    for name in names:
        for doubt in shadow_doubts(statuses[name]) if name in statuses else ():
            note(printable(f"warning: {name}: {doubt}; ttp-edge rollback undoes a promotion"))


@click.command("drop-shadow")
@_shadow_option
@_order_options
def drop_shadow_command(sites: tuple[str, ...], shadow: str, **rest: Any) -> None:
    """Have each --site end its shadow model. What it serves stays as it is."""
    _send("drop-shadow", dict.fromkeys(_names(sites), shadow.encode()), **rest)


@click.command("rollback")
@_order_options
def rollback_command(sites: tuple[str, ...], **rest: Any) -> None:
    """Have each --site go back to the bundle and the site file that it had before."""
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
