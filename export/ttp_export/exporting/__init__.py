"""`export`, as the command and as a function for notebooks."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ttp_edge.errors import InputError
from ttp_edge.files import check_writable, write_whole
from ttp_edge.site import load_site
from ttp_export.convert.conversion import Hints
from ttp_export.convert.gate import Verdict, verify
from ttp_export.convert.libraries import convert
from ttp_export.exporting.history import Files, route_named, timeline_from
from ttp_export.exporting.samples import Sample, sample_rows
from ttp_export.exporting.to_bundle import Extras, to_bundle
from ttp_export.files import Choices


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
    history: Files = (),
    append: bool = False,
    sample_times: Any = None,
    sample_offset: float = 0,
    scaler: Any = None,
    target_scaler: Any = None,
    force: bool = False,
) -> Verdict:
    """Write a live model as `.onnx`, or with `site` and `inputs` as a `.ttp` bundle.

    Raises `InputError`, having written nothing, unless the result equals the model's own predictions.
    Print the result to see what was compared. `sample_times` stamps the rows of a sample that is an array.
    `sample_offset` is the minutes by which a row's time follows the stamp of its newest readings.
    `force` overrules the checks of the terms and of the error, and never the comparison with the model.
    """
    output, hints = Path(output), Hints(missing, categories or {}, shape, rounds, converter)
    check_writable(output)
    if output.suffix == ".onnx":
        if site or inputs or history or append:
            raise InputError(f"{output}: --site, --inputs, --history and --append make a bundle; name the output .ttp")
        if scaler is not None or target_scaler is not None:
            raise InputError(f"{output}: --scaler and --target-scaler go into a bundle; name the output .ttp")
        conversion = convert(model, hints)
        if shape and conversion.shape != shape:
            raise InputError(f"--shape: the model takes rows of shape {conversion.shape}, not {shape}; leave it out")
        verdict = verify(conversion, None if sample is None else sample_rows(sample, conversion))
        content = verdict.graph
    elif output.suffix == ".ttp" and site and inputs:
        loaded = load_site(site)
        if not abs(sample_offset) <= 1440 or round(60 * sample_offset) % loaded.interval_s:
            raise InputError(
                f"--sample-offset {sample_offset:g}: write the minutes of a whole number of the site's intervals, "
                f"such as {loaded.interval_s / 60:g}, up to a day"
            )
        chosen, timeline = route_named(loaded, route), timeline_from(history, loaded, Choices())
        extras = Extras(scaler, target_scaler, sample_times, force, round(60 * sample_offset))
        onto = output if append and output.exists() else None
        content, verdict = to_bundle(model, hints, loaded, chosen, Path(inputs), sample, timeline, onto, extras)
    else:
        raise InputError(f"{output}: name the output .onnx, or .ttp together with --site and --inputs")
    write_whole(output, content)
    return verdict
