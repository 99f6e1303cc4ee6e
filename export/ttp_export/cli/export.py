import contextlib
from pathlib import Path
from typing import Any

import click

from ttp_edge.cli.options import PATH
from ttp_edge.errors import InputError
from ttp_edge.log import note
from ttp_export.convert.conversion import ModelError
from ttp_export.convert.model_files import load_model
from ttp_export.exporting import export


@click.command("export")
@click.argument("model_file", metavar="MODEL", type=PATH)
@click.option("-o", "--output", type=PATH, required=True, help="OUT.onnx for a plain graph, OUT.ttp for a bundle.")
@click.option("--trust", is_flag=True, help="Load a file that can run code: a pickle, TorchScript or .pt2.")
@click.option("--sample", type=PATH, metavar="FILE", help="Your input rows, best with times: CSV, Parquet or .npy.")
@click.option(
    "--sample-offset", type=float, default=0, metavar="MIN", help="How long after its newest readings a row is stamped."
)
@click.option("--module", metavar="FILE.py:Class", help="The network's class, or a function that builds it.")
@click.option("--shape", metavar="STEPS,CHANNELS", help="A network's input, if it cannot be found.")
@click.option("--missing", type=float, metavar="VALUE", help="The missing= that an XGBoost model was trained with.")
@click.option("--categories", multiple=True, metavar="COLUMN=A,B,C", help="A column's pandas categories, in order.")
@click.option("--rounds", metavar="best|all|N", help="The boosting rounds to use, of a model that stopped early.")
@click.option(
    "--converter", type=click.Choice(["ttp-edge", "onnxmltools"]), default="ttp-edge", help="What writes a tree graph."
)
@click.option("--site", type=PATH, help="The site file, for a bundle.")
@click.option("--route", metavar="ID", help="The route that the model predicts, if the site has several.")
@click.option("--inputs", type=PATH, metavar="FILE", help="What the model's columns and outputs are, for a bundle.")
@click.option(
    "--history", type=PATH, multiple=True, metavar="READINGS", help="Try the bundle on these, and calibrate its range."
)
@click.option("--scaler", type=PATH, metavar="FILE", help="The fitted scikit-learn scaler of the model's inputs.")
@click.option("--target-scaler", type=PATH, metavar="FILE", help="The fitted scikit-learn scaler of its target.")
@click.option("--force", is_flag=True, help="Write a bundle whose terms miss the sample, or whose error is very large.")
@click.option("--append", is_flag=True, help="Keep the other routes and horizons of the bundle at -o.")
def export_command(
    model_file: Path,
    output: Path,
    trust: bool,
    module: str | None,
    shape: str | None,
    categories: tuple[str, ...],
    **rest: Any,
) -> None:
    """Convert a trained model to ONNX. It is compared with the original first, and refused if they differ."""
    sizes = shape.replace("x", ",").split(",") if shape else []
    if not all(size.strip().isdecimal() and int(size) for size in sizes):
        raise InputError(f"--shape {shape}: write whole numbers, such as 24,3")
    labels = dict(map(_categories, categories))
    model = load_model(model_file, trust, module)
    rest |= {key: load_model(rest[key], trust) for key in ("scaler", "target_scaler") if rest[key]}
    try:
        verdict = export(model, output, shape=tuple(map(int, sizes)) or None, categories=labels, **rest)
    except ModelError as error:
        raise InputError(f"{model_file}: {error}") from None
    for line in str(verdict).splitlines():
        click.echo(line, err=line.startswith("warning"))
    note(f"wrote {output}")


def _categories(text: str) -> tuple[str, list[Any]]:
    column, _, listed = text.partition("=")
    labels: list[Any] = [label.strip() for label in listed.split(",")]
    if not all(labels) or len(set(labels)) < len(labels):
        raise InputError(f"--categories {text}: write COLUMN=A,B,C, with each category once")
    for kind in (int, float):
        with contextlib.suppress(ValueError):
            return column, [kind(label) for label in labels]
    return column, labels
