from collections import Counter
from pathlib import Path

import click
import msgspec

from ttp_edge.cli.options import PATH
from ttp_edge.model.bundle import read_bundle


@click.command("inspect")
@click.argument("path", metavar="BUNDLE", type=PATH)
@click.option("--json", "as_json", is_flag=True, help="Print the whole manifest.")
def inspect_command(path: Path, as_json: bool) -> None:
    """Show what a bundle expects, and how it was made."""
    bundle = read_bundle(path)
    manifest = bundle.manifest
    if as_json:
        click.echo(
            msgspec.json.format(msgspec.json.encode({"id": bundle.id, **msgspec.structs.asdict(manifest)})).decode()
        )
        return
    click.echo(f"bundle {bundle.id}, format {manifest.format_version}")
    click.echo(f"site {manifest.site}: {manifest.units}, {manifest.timezone}, {manifest.interval_s} s intervals")
    for route in bundle.routes.values():
        entry = route.entry
        reads = ", ".join(f"{quantity} of {count}" for quantity, count in Counter(q for _, q in entry.channels).items())
        click.echo(f"route {entry.id}: horizons {', '.join(map(str, entry.horizons_min))} min")
        click.echo(f"  via: {', '.join(entry.via)}")
        click.echo(f"  reads: {entry.window} intervals; {reads} sources")
        click.echo(f"  graph: {len(route.graph) / 1024:.0f} kB, {len(route.checks)} check rows")
        for key, value in entry.made.items():
            if key == "features" and len(value) > 12:
                value = [*value[:12], f"and {len(value) - 12} more"]
            for item in value if key in ("validation", "models", "notes") else [value]:
                click.echo(f"  {key}: {_plain(item)}")


def _plain(value: object) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{key} {_plain(item)}" for key, item in value.items())
    return "; ".join(map(_plain, value)) if isinstance(value, list) else str(value)
