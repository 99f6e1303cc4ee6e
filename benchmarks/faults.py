"""What failed stations cost on `i405-loops`, and what the health rules flag: python -m benchmarks.faults"""

import numpy as np
from msgspec.structs import replace

from benchmarks.corridors import EVERY_NAME, Corridor, errors_s, geometric_mean, ratio
from ttp_export.pipeline.trainer import Plan, train
from ttp_export.training.timeline import timeline_of

DRAWS = 10


def dead(readings, sources):
    return [reading for reading in readings if reading.source not in sources]


def stuck(readings, sources):
    """Each repeats its first values for all the test days."""
    first = {reading.source: reading for reading in reversed(readings)}
    return [replace(first[r.source], time=r.time) if r.source in sources else r for r in readings]


def main() -> None:
    for corridor in map(Corridor, EVERY_NAME):
        timeline = timeline_of(corridor.site, corridor.history + corridor.test)
        print(f"{corridor.name}: {timeline.faults.total()} of {timeline.judged} flagged; {dict(timeline.faults)}")

    corridor, rng = Corridor("i405-loops"), np.random.default_rng(0)
    bundle, via = train(corridor.site, corridor.history, Plan()).bundle, corridor.site.routes[0].via
    whole_s = errors_s(corridor.replayed(bundle, corridor.test)[1])
    for fail in (dead, stuck):
        growth = [errors_s(corridor.replayed(bundle, fail(corridor.test, [s]))[1]) / whole_s for s in via]
        print(f"one station {fail.__name__}: the error grows by, over all horizons and at the worst")
        for source, by_horizon in sorted(zip(via, growth, strict=True), key=lambda pair: -geometric_mean(pair[1])):
            print(f"  {source} {geometric_mean(by_horizon) - 1:.1%} {by_horizon.max() - 1:.1%}")
    quarters = [rng.choice(via, len(via) // 4, replace=False).tolist() for _ in range(DRAWS)]
    tables = [corridor.replayed(bundle, dead(corridor.test, quarter))[1] for quarter in quarters]
    print(
        f"a quarter dead, the worst of {DRAWS}: {max(ratio(table, 'snapshot') for table in tables):.2f}x the full "
        f"data's snapshot, and {max((errors_s(t) / errors_s(t, 'snapshot')).max() for t in tables):.2f}x at the worst "
        f"horizon; the model served at least {min((table.basis == 'model').mean() for table in tables):.0%}"
    )


if __name__ == "__main__":
    main()
