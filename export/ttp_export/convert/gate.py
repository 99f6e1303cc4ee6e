"""The parity gate: an export is exact, or it is refused."""

import time
from dataclasses import dataclass
from typing import Any

import numpy as np

from ttp_edge.model.runtime import session_for
from ttp_export.convert.conversion import FREE_STEPS, Conversion, ModelError, fed_values
from ttp_export.convert.onnx_rows import plainly
from ttp_export.graph import Array, build, placeholder

TOLERANCE = 1e-4
RANDOM_ROWS = 600
SINGLE_ROWS = 150


class ParityError(ModelError):
    """The graph and the original disagree."""


@dataclass(frozen=True)
class Verdict:
    graph: bytes
    description: str
    shape: tuple[int | None, ...]
    dtype: str
    outputs: int
    rows: int
    sample_rows: int
    largest_error: float
    row_time_s: float
    notes: tuple[str, ...] = ()

    def __str__(self) -> str:
        shape = ", ".join("steps" if size is None else str(size) for size in self.shape)
        return "\n".join(
            [
                f"found: {self.description}",
                f"input: {self.dtype} [rows, {shape}]; output: float32 [rows, {self.outputs}]",
                *self.notes,
                f"compared: {self.rows} rows, {self.sample_rows} of them yours; "
                f"largest relative error {self.largest_error:.1e}",
                f"size: {len(self.graph) / 1024:.0f} kB; {self.row_time_s * 1e6:.0f} us a row on this machine",
            ]
        )


def verify(conversion: Conversion, sample: Array | None = None) -> Verdict:
    """Build the standalone graph, and compare it with the library on the sample and on generated rows."""
    try:
        return _compared(conversion, sample)
    except ParityError as error:
        raise ParityError("; ".join(filter(None, [str(error), conversion.remedy]))) from None


def _compared(conversion: Conversion, sample: Array | None) -> Verdict:
    batches = [_generated(conversion, sample, steps) for steps in (FREE_STEPS if None in conversion.shape else [0])]
    if sample is not None:
        batches.insert(0, sample.astype(conversion.dtype))
    expected = [_original(conversion, rows) for rows in batches]
    rows_in = placeholder("input", conversion.dtype)
    outputs = expected[0].shape[1]
    shape = ["rows", *("steps" if size is None else size for size in conversion.shape)]
    graph = build({"output": (conversion.tensor(rows_in), ["rows", outputs])}, {rows_in: shape})
    try:
        session = session_for(graph)
        got = [
            np.concatenate([_run(session, rows[:1]), _run(session, rows[1:] if len(rows) > 1 else rows)])[: len(rows)]
            for rows in batches
        ]
    except Exception as error:  # onnxruntime's errors share no base class.
        remedy = "give the window with --shape STEPS,CHANNELS" if None in conversion.shape else "see docs/converters.md"
        raise ParityError(
            f"the converted graph does not run ({plainly(error)}), so nothing was written; {remedy}"
        ) from None
    largest = max(_largest_error(conversion, *batch) for batch in zip(batches, expected, got, strict=True))
    count = sum(int((~np.isinf(values).any(axis=1)).sum()) for values in expected)
    return Verdict(
        graph,
        conversion.description,
        conversion.shape,
        np.dtype(conversion.dtype).name,
        outputs,
        count,
        0 if sample is None else len(sample),
        largest,
        _row_time_s(session, batches[-1][:1]),
        tuple(_notes(conversion)),
    )


def _run(session: Any, rows: Array) -> Array:
    result: Array = session.run(None, {"input": rows})[0]
    return result


def _original(conversion: Conversion, rows: Array) -> Array:
    """NaN where the library refuses a row, and infinity for rows that were not put to it."""
    odd = np.isnan(rows).reshape(len(rows), -1).any(axis=1)
    for column, labels in conversion.labels.items():
        odd |= ~np.isin(rows[:, column], fed_values(labels).astype(rows.dtype))
    answers: list[tuple[Any, Array]] = []
    failure: Exception | None = None
    groups = [np.flatnonzero(group) for group in (~odd, odd) if group.any()]
    for group in groups:
        try:
            with np.errstate(all="ignore"):
                answers.append((group, np.reshape(conversion.predict(rows[group]), (len(group), -1))))
        except Exception as error:  # Each library refuses a row in its own way.
            failure = failure or error
            if len(group) > 1:
                groups += list(group[:: -(-len(group) // SINGLE_ROWS), None])
            else:
                answers.append((group, np.full((1, 1), np.nan)))
    if not any(np.isfinite(values).any() for _, values in answers):
        why = plainly(failure) if failure else "it gave only NaN"
        raise ParityError(f"the original model predicts none of the rows ({why}); check --sample and --shape")
    result = np.full((len(rows), max(values.shape[1] for _, values in answers)), np.inf)
    for group, values in answers:
        result[group] = values
    return result


def _largest_error(conversion: Conversion, rows: Array, expected: Array, got: Array) -> float:
    if got.shape != expected.shape:
        raise ParityError(
            f"the graph gives {got.shape[1:]} numbers a row and the original {expected.shape[1:]}; nothing was written"
        )
    # A result that is nearly zero by cancellation is held to the precision of the model's usual results.
    sizes = np.abs(expected[np.isfinite(expected)])
    floor = max(float(np.median(sizes)) / 10, float(sizes.mean()) * 1e-6, 1e-12)
    with np.errstate(invalid="ignore"):
        errors = np.abs(got - expected) / np.maximum(np.abs(expected), floor)
    errors[np.isnan(errors)] = np.inf
    errors[(np.abs(expected) > 1e38) | (np.isnan(expected) & np.isnan(got))] = 0
    row, output = np.unravel_index(errors.argmax(), errors.shape)
    if errors[row, output] > TOLERANCE:
        values = rows[row].ravel().tolist()
        names = conversion.names if len(conversion.names) == len(values) else range(len(values))
        shown = ", ".join(f"{name}={value!r}" for name, value in zip(names, values[:40], strict=False))
        raise ParityError(
            f"the ONNX graph differs from the original on {int((errors > TOLERANCE).any(axis=1).sum())} of "
            f"{len(rows)} rows, "
            f"so nothing was written; the worst row gives {got[row, output]:.7g} for {expected[row, output]:.7g}: "
            f"{shown}{', ...' if len(values) > 40 else ''}"
        )
    return float(errors[row, output])


def _generated(conversion: Conversion, sample: Array | None, steps: int) -> Array:
    """Rows on and either side of the splits, then rows with NaN, zeros and unseen categories."""
    rng = np.random.default_rng(0)
    shape = tuple(size or steps for size in conversion.shape)
    count = RANDOM_ROWS + 2 * len(conversion.probes)
    rows = rng.normal(size=(count, *shape))
    if sample is not None and sample.shape[1:] == shape:
        rows = sample[rng.integers(len(sample), size=count)] * (1 + rows / 20)
        rows[np.isnan(rows)] = 0
    edges: dict[int, list[float]] = {}
    for probe in conversion.probes:
        for column, value in probe.items():
            if not np.isnan(value):
                edges.setdefault(column, []).append(value)
    for column, values in edges.items():
        rows[:, column] = rng.choice(values, count)
    for column, labels in conversion.labels.items():
        rows[:, column] = rng.choice(fed_values(labels), count)
    rows = rows.astype(conversion.dtype)
    for index, probe in enumerate(conversion.probes):
        columns = list(probe)
        on: Array = np.array(list(probe.values()), dtype=conversion.dtype)
        nudged = np.nextafter(on, rng.choice([-np.inf, np.inf], len(on)).astype(on.dtype))
        rows[RANDOM_ROWS + 2 * index, columns] = on
        rows[RANDOM_ROWS + 2 * index + 1, columns] = np.where([c in conversion.labels for c in columns], on, nudged)
    specials = [np.nan, 0.0, -1.0] + ([] if conversion.missing is None else [conversion.missing])
    for special, block in zip(specials, np.array_split(rows[100:500], len(specials)), strict=True):
        block[rng.random(block.shape) < rng.uniform(0, 1, (len(block),) + (1,) * len(shape)) ** 4] = special
        block[0] = special
        if len(shape) > 1:  # A masking layer acts only on a step whose every channel has its value.
            block[1:40][rng.random((39, shape[0])) < 0.3] = special
    for column, labels in conversion.labels.items():
        rows[500:RANDOM_ROWS:3, column] = np.nanmax(fed_values(labels)) + 7
    return rows


def _row_time_s(session: Any, row: Array) -> float:
    times = []
    for _ in range(30):
        start = time.perf_counter()
        _run(session, row)
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def _notes(conversion: Conversion) -> list[str]:
    names = list(conversion.names)
    notes = [f"columns, in order: {', '.join(names)}"] if names else []
    for column, labels in conversion.labels.items():
        pairs = zip(labels, fed_values(labels), strict=True)
        fed = ", ".join(f"{label} as {value:g}" if isinstance(label, str) else f"{value:g}" for label, value in pairs)
        notes.append(f"categories of {names[column] if names else column}: feed {fed}")
    return notes
