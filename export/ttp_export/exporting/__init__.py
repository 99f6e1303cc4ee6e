"""`export`, as the command and as a function for notebooks."""

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

from ttp_edge.errors import InputError
from ttp_edge.files import check_writable, write_whole
from ttp_edge.log import note
from ttp_edge.readings import Reading
from ttp_edge.site import load_site
from ttp_edge.site.schema import Site
from ttp_export.convert.conversion import Hints
from ttp_export.convert.gate import Verdict, verify
from ttp_export.convert.libraries import convert
from ttp_export.exporting.samples import Sample, sample_rows
from ttp_export.exporting.to_bundle import route_named, to_bundle
from ttp_export.files import Choices, read
from ttp_export.training.timeline import timeline_of


def export(
    model: Any,
    output: str | Path,
    *,
    sample: Sample | None = None,
    missing: float | None = None,
    categories: Mapping[str, Sequence[Any]] | None = None,
    shape: tuple[int, ...] | None = None,
    rounds: int | str | None = None,
    converter: str = "ttp-edge",
    site: str | Path | None = None,
    route: str | None = None,
    inputs: str | Path | None = None,
    history: Sequence[str | Path] = (),
    append: bool = False,
) -> Verdict:
    """Write a live model as `.onnx`, or with `site` and `inputs` as a `.ttp` bundle.

    Raises `InputError`, having written nothing, unless the result equals the model's own predictions.
    Print the result to see what was compared.
    """
    output, hints = Path(output), Hints(missing, categories or {}, shape, rounds, converter)
    check_writable(output)
    if output.suffix == ".onnx":
        if site or inputs or history or append:
            raise InputError(f"{output}: --site, --inputs, --history and --append make a bundle; name the output .ttp")
        conversion = convert(model, hints)
        if shape and conversion.shape != shape:
            raise InputError(f"--shape: the model takes rows of shape {conversion.shape}, not {shape}; leave it out")
        verdict = verify(conversion, None if sample is None else sample_rows(sample, conversion))
        content = verdict.graph
    elif output.suffix == ".ttp" and site and inputs:
        loaded = load_site(site)
        files = [Path(file) for file in ([history] if isinstance(history, str | Path) else history)]
        timeline = timeline_of(loaded, _readings(files, loaded)) if files else None
        onto = output if append and output.exists() else None
        content, verdict = to_bundle(
            model, hints, loaded, route_named(loaded, route), Path(inputs), sample, timeline, onto
        )
    else:
        raise InputError(f"{output}: name the output .onnx, or .ttp together with --site and --inputs")
    write_whole(output, content)
    return verdict


def _readings(files: Sequence[Path], site: Site) -> Collection[Reading]:
    readings, notes = read(files, site, Choices())
    for text in (*readings.understood, *notes):
        note(text)
    return readings
