"""National Highways WebTRIS reports of MIDAS, TMU and TAME sites: 15 minutes a row, stamped in its last minute."""

from collections.abc import Iterator

import numpy as np

from ttp_edge.errors import InputError
from ttp_export.files.batch import Batch, Job, ids, joined_times, measured
from ttp_export.files.cells import Grid, text_of

COLUMNS = {"volume": "Total Carriageway Flow", "speed": "Speed Value"}


def _header_row(grid: Grid) -> int | None:
    wanted = {"Local Date", "Local Time", *COLUMNS.values()}
    return next((row for row, (_, cells) in enumerate(grid.head) if wanted <= set(map(text_of, cells))), None)


def matches(grid: Grid) -> bool:
    return _header_row(grid) is not None


def read(grid: Grid, job: Job) -> Iterator[Batch]:
    row = _header_row(grid)
    if not row:
        raise InputError(
            f"{grid.name}: the title rows that name the site are missing; give the report as it was downloaded"
        )
    header, numbers = [text_of(cell) for cell in grid.head[row][1]], job.numbers(grid)
    # The site file may use either the id or the legacy id.
    names = list(ids(np.array(grid.head[row - 1][1][:2], dtype=object)))
    source = next((name for name in names if job.site and name in job.site.sources), names[0])
    for chunk in grid.chunks(row + 1, len(header), job.skipped):
        times = joined_times(chunk[header.index("Local Date")], chunk[header.index("Local Time")])
        table = measured(
            grid,
            chunk,
            {name: header.index(title) for name, title in COLUMNS.items()},
            numbers,
            job,
            time=times,
            source=source,
        )
        yield Batch(grid.name, table, "Europe/London", "km/h", period_s=900, snap=True)
