"""An inputs file: what a model's columns or channels are, and what its outputs mean."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from msgspec import Meta

from ttp_edge.core.sensing.window import LONGEST_VIEW
from ttp_edge.errors import InputError
from ttp_edge.site import typed_toml
from ttp_edge.site.schema import Route, Site
from ttp_edge.site.values import Section
from ttp_export.exporting.names import plain_names
from ttp_export.exporting.scaling import Scaling, stated
from ttp_export.exporting.terms import Term, TermError, Terms
from ttp_export.graph import Tensor
from ttp_export.graph.features import Frame, Series

Expressions = Annotated[tuple[str, ...], Meta(description="list terms in quotes, such as ['snapshot', 'hour']")]
Numbers = Annotated[tuple[float, ...], Meta(description="list one number for each column or channel")]
SECONDS_IN = {"s": 1, "min": 60, "h": 3600}
ADD_OUTPUTS = 'add outputs = [{ horizon_min = 0, unit = "s" }]'


class Output(Section, frozen=True, kw_only=True):
    horizon_min: Annotated[int, Meta(description="give one of the site's horizons_min")] | None = None
    unit: Annotated[Literal["s", "min", "h", "speed"], Meta(description='write "s", "min", "h" or "speed"')] | None = (
        None
    )
    value: Annotated[str, Meta(description='give a term in y, such as "exp(y)"')] = "y"
    role: Annotated[
        Literal["time", "low", "high", "unused"], Meta(description='write "time", "low", "high" or "unused"')
    ] = "time"
    scaler_column: Annotated[int, Meta(ge=0, description="give a column of --target-scaler, from 0")] | None = None


class Spec(Section, frozen=True, kw_only=True):
    outputs: Annotated[tuple[Output, ...], Meta(description=ADD_OUTPUTS)] = ()
    columns: Expressions = ()
    channels: Expressions = ()
    steps: Annotated[int, Meta(ge=1, le=LONGEST_VIEW, description=f"give 1 to {LONGEST_VIEW} intervals")] | None = None
    subtract: Numbers = ()
    divide: Numbers = ()
    fill: Annotated[Literal["none", "last"], Meta(description='write "none" or "last"')] = "none"


class Inputs:
    """The file's terms as graph: `rows` is what the model takes, of `shape` a row."""

    def __init__(self, path: Path, site: Site, route: Route, least_steps: int = 1) -> None:
        self.path = path
        self.spec = spec = typed_toml.load(path, Spec)
        self.texts = spec.channels or spec.columns
        self._check(site)
        # The terms decide how long the window must be, so they are read once to measure and once to build.
        self._use(Frame(site, route, LONGEST_VIEW))
        reaches = [term.reach + (spec.steps or 1) for term in self._inputs()]
        reaches += [self._output(n, self.frame.clock("hour")).reach + 1 for n in range(len(spec.outputs))]
        if max(reaches) > LONGEST_VIEW:
            raise self._error("columns", f"they reach back {max(reaches)} intervals; the gateway holds {LONGEST_VIEW}")
        self._use(Frame(site, route, max(*reaches, least_steps, 12 if spec.fill == "last" else 1)))
        parts = [term.series for term in self._inputs()]
        series = Series.beside(*parts)
        self.term_of = [number for number, part in enumerate(parts) for _ in part.names]
        """For each column, its place in `texts`."""
        self.frame.places(self.frame.legs.channels[:1])  # A model of the calendar alone still takes a window.
        self.names = series.names
        self.shape = (spec.steps, len(self.names)) if spec.steps else (len(self.names),)
        self.unscaled = series.tensor.take(np.arange(-spec.steps, 0), axis=1) if spec.steps else series.at().tensor
        for key, numbers in (("subtract", spec.subtract), ("divide", spec.divide)):
            if numbers and (len(numbers) != len(self.names) or (key == "divide" and not all(numbers))):
                raise self._error(
                    key,
                    f"{len(numbers)} numbers for {len(self.names)} inputs; give one for each, and divide by no zero",
                )
        self.scaling = stated(spec.subtract or 0, spec.divide or 1)
        self._unscalings: dict[int, Scaling] = {}

    @property
    def rows(self) -> Tensor:
        return self.scaling.applied(self.unscaled)

    def scale_by(self, scaler: Scaling, *namings: Sequence[str]) -> None:
        """`namings` are what the model and the sample call the columns."""
        if self.spec.subtract or self.spec.divide:
            raise self._error("subtract", "--scaler would scale the inputs twice; leave out subtract and divide")
        self.scaling = scaler.spread(self.shape, [*namings, plain_names(self.names)])

    def unscale_by(self, scaler: Scaling) -> None:
        outputs = self.spec.outputs
        used = [number for number, output in enumerate(outputs) if output.role != "unused"]
        for order, number in enumerate(used):
            place = outputs[number].scaler_column
            place = {len(used): order, len(outputs): number, 1: 0}.get(scaler.width) if place is None else place
            if place is None or place >= scaler.width:
                raise self._error(
                    f"outputs[{number + 1}].scaler_column",
                    f"--target-scaler was fitted on {scaler.width} columns; say which is this output's, from 0",
                )
            self._unscalings[number] = scaler.column(place)

    def terms_on(self, frame: Frame) -> Terms:
        return Terms(frame, Series.nearest if self.spec.fill == "last" else lambda series: series, self.spec.steps or 1)

    @property
    def horizons_min(self) -> list[int]:
        return self._horizons_min("time")

    def seconds(self, result: Tensor, role: str) -> list[Tensor]:
        """[rows, 1] for each horizon, from the model's outputs. Empty if no output has that role."""
        found = {}
        for number, output in enumerate(self.spec.outputs):
            if output.role != role:
                continue
            if (output.value, output.unit) == ("y", "s") and number not in self._unscalings:
                # Each step that is left out is one that the gateway need not take.
                own = result if len(self.spec.outputs) == 1 else result.take([number])
                found[output.horizon_min or 0] = own.cast(np.float64)
            else:
                y = result.cast(np.float64).take([[number]] * self.frame.steps)
                y = self._unscalings[number].undone(y) if number in self._unscalings else y
                value = self._output(number, Series(y, ["y"], self.frame.steps)).series.at().tensor
                is_time = output.unit in SECONDS_IN
                found[output.horizon_min or 0] = (
                    value * SECONDS_IN[str(output.unit)] if is_time else self.frame.legs.length * 3600 / value
                )
        return [found[minutes] for minutes in sorted(found)]

    def check_against(self, shape: Sequence[int | None], names: Sequence[str]) -> None:
        if len(shape) != len(self.shape) or any(a not in (None, b) for a, b in zip(shape, self.shape, strict=True)):
            theirs = f" ({_some(names)})" if names else ""
            raise self._error(
                "channels" if self.spec.steps else "columns",
                f"the model takes {_size(shape)}{theirs}, and this file gives {_size(self.shape)} "
                f"({_some(self.names)}); make them match",
            )

    def check_outputs(self, count: int) -> None:
        if not self.spec.outputs:
            raise self._error("outputs", f"missing; {ADD_OUTPUTS}")
        if count != len(self.spec.outputs):
            raise self._error(
                "outputs", f"the model gives {count} and this file lists {len(self.spec.outputs)}; list each, in order"
            )

    def _use(self, frame: Frame) -> None:
        self.frame = frame
        self._terms = self.terms_on(frame)

    def _horizons_min(self, role: str) -> list[int]:
        return sorted(output.horizon_min or 0 for output in self.spec.outputs if output.role == role)

    def _inputs(self) -> list[Term]:
        key = "channels" if self.spec.channels else "columns"
        return [self._parse(f"{key}[{n}]", text, {}) for n, text in enumerate(self.texts, 1)]

    def _output(self, number: int, y: Series) -> Term:
        term = self._parse(f"outputs[{number + 1}].value", self.spec.outputs[number].value, {"y": y})
        if len(term.series.names) != 1:
            raise self._error(f"outputs[{number + 1}].value", "it gives several numbers; make it give one")
        return term

    def _parse(self, key: str, text: str, extra: dict[str, Series]) -> Term:
        try:
            return self._terms.parse(text, extra)
        except TermError as error:
            raise self._error(key, f"{text[:80]!r}: {error}") from None

    def _check(self, site: Site) -> None:
        spec = self.spec
        if bool(spec.columns) == bool(spec.channels):
            raise self._error("columns", "give columns for a table model, or channels and steps for a sequence model")
        if bool(spec.channels) != bool(spec.steps):
            raise self._error("steps", "it goes with channels; give both or neither")
        for number, output in enumerate(spec.outputs, 1):
            for key, remedy in (
                ("horizon_min", f"one of {list(site.horizons_min)}"),
                ("unit", '"s", "min", "h" or "speed"'),
            ):
                if getattr(output, key) is None and output.role != "unused":
                    raise self._error(f"outputs[{number}].{key}", f'missing; give {remedy}, or role = "unused"')
        by_role = {role: self._horizons_min(role) for role in ("time", "low", "high")}
        if (spec.outputs and not by_role["time"]) or len(set(by_role["time"])) < len(by_role["time"]):
            raise self._error("outputs", "each horizon needs exactly one time; check horizon_min and role")
        if by_role["low"] != by_role["high"] or by_role["low"] not in ([], by_role["time"]):
            raise self._error(
                "outputs", "a range needs a low and a high for every horizon; add them, or mark them unused"
            )
        if unknown := set(by_role["time"]) - set(site.horizons_min):
            raise self._error(
                "outputs",
                f"horizon {unknown.pop()} is not in the site's horizons_min {list(site.horizons_min)}; change either",
            )

    def _error(self, key: str, problem: str) -> InputError:
        return InputError(f"{self.path}: {key}: {problem}")


def _size(shape: Sequence[int | None]) -> str:
    return f"{shape[0]} columns" if len(shape) == 1 else f"{shape[0] or 'any number of'} steps of {shape[-1]} channels"


def _some(names: Sequence[str]) -> str:
    return "; ".join(names if len(names) <= 12 else [*names[:8], "...", *names[-3:]])
