import io
from pathlib import Path
from typing import Any

import click

from ttp_edge.cli.options import PATH, file_options, readings_argument, site_argument
from ttp_edge.files import check_writable, write_whole
from ttp_edge.log import note
from ttp_export.exporting.feature_table import features


@click.command("features")
@site_argument
@readings_argument
@click.option("--inputs", type=PATH, required=True, metavar="FILE", help="The terms, as export will read them.")
@click.option("--route", metavar="ID", help="The route to predict, if the site has several.")
@click.option("-o", "--output", type=PATH, help="OUT.csv or OUT.parquet. Default: CSV on stdout.")
@file_options
def features_command(site_file: Path, files: tuple[Path, ...], output: Path | None, **rest: Any) -> None:
    """Write the gateway's own features, and what drivers then took, as a table to train on."""
    if output:
        check_writable(output)
    table = features(site_file, files, **rest)
    if output and output.suffix == ".parquet":
        table.to_parquet(buffer := io.BytesIO())
        write_whole(output, buffer.getvalue())
    else:
        text = table.set_axis(table.index.map(lambda time: time.isoformat())).to_csv(lineterminator="\n")
        if output:
            write_whole(output, text.encode())
        else:
            click.echo(text, nl=False)
    note(f"{len(table)} rows from {table.index[0]:%Y-%m-%d} to {table.index[-1]:%Y-%m-%d}")
    for name in table.columns[table.isna().all()]:
        note(f"warning: {name} is never a number; check its source, or give longer readings")
