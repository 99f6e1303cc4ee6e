"""The default recipe: boosted trees on the whole route, averaged with a network that drives it leg by leg.

Both correct a first guess that fades from the present to the usual. They err in different ways, which is
why their mean beats either.
"""

from functools import partial

import numpy as np

from ttp_export.graph import Array, Tensor, op
from ttp_export.recipes.corridor.leg_features import leg_features, other_inputs, profile_for, scale_for
from ttp_export.recipes.corridor.leg_network import LegRows, fit_leg_network
from ttp_export.recipes.corridor.shared_trees import fit_shared_trees
from ttp_export.training.examples import Examples
from ttp_export.training.learners import checked, in_parallel
from ttp_export.training.recipe import Fitted, Recipe, Task

MOST_DEAD = 0.3
MOST_LEG_ROWS = 400_000
"""Of examples times legs. It bounds time and memory on a long history, which also gets fewer copies."""


def fit(task: Task) -> Fitted:
    settings, rng = task.settings, np.random.default_rng(task.seed)
    frame = task.frame(settings["window"])
    legs, horizons = frame.legs, len(task.horizons_min)
    most = MOST_LEG_ROWS // len(legs.sources)
    examples = _thinned(task.train, most, rng)
    scale, others = scale_for(frame, examples), other_inputs(frame, examples)
    frame.places([*scale.channels, *scale.latest, *others])
    limit_s, share = legs.limit_times_s.sum(), legs.lengths / legs.length
    leg_truth_s = examples.leg_truth_s()
    learning, serving = (
        leg_features(frame, scale, profile_for(frame, scale, examples, leg_truth_s, leave_out), others)
        for leave_out in (True, False)
    )

    # Weeks of history show few jams, so each is also shown early, late, lighter, heavier and with detectors dead.
    copies = [examples]
    for number in range(min(settings["copies"], 2 * most // len(examples) - 1)):
        changed = examples.with_delays_scaled(rng, settings["scaling"], settings["drift"]) if number % 2 else examples
        copies.append(changed.jittered(rng, settings["jitter_min"]).knocked_out(rng, settings["knockouts"], MOST_DEAD))

    def computed(tensor: Tensor) -> Array:
        return np.concatenate([copy.compute(frame, tensor) for copy in copies])

    rows = computed(learning.table.tensor)
    target = np.log(np.vstack([copy.truth_s for copy in copies]) / limit_s) - computed(learning.route_guess)
    parameters = {
        "eta": settings["rate"],
        "max_leaves": settings["leaves"],
        "colsample_bytree": settings["feature_share"],
        "max_bin": 64,
        "subsample": 0.6,
        "min_child_weight": 60,
    }
    guess = computed(learning.guess).transpose(0, 2, 1) * share[:, None].astype(np.float32)
    data = LegRows(computed(learning.by_leg), guess, np.vstack([c.leg_truth_s() for c in copies]) / np.float32(limit_s))
    weights = np.where(np.arange(horizons) == np.argmin(task.horizons_min), settings["nearest_weight"], 1)
    size = settings["networks"], settings["units"], settings["steps"]
    (trees, unit), network = in_parallel(
        [
            partial(fit_shared_trees, rows, target, parameters, settings["trees"], task.seed, task.advance, weights),
            partial(fit_leg_network, data, *size, task.seed),
        ]
    )

    by_trees = serving.route_guess + checked(trees, rows).tensor(serving.table.tensor.named("features")) * unit
    factors = checked(network, data.features).tensor(serving.by_leg).reshape(0, -1, horizons)
    by_network = op("Log", (serving.guess * op("Transpose", factors, perm=[0, 2, 1])) @ share)
    weight = settings["network_share"]
    seconds = op("Exp", by_trees * (1 - weight) + by_network * weight) * limit_s
    return Fitted(
        frame, seconds, serving.table.names, snapshot=serving.snapshot and op("Exp", serving.snapshot) * limit_s
    )


def _thinned(examples: Examples, most: int, rng: np.random.Generator) -> Examples:
    return examples if len(examples) <= most else examples[np.sort(rng.choice(len(examples), most, replace=False))]


RECIPE = Recipe(
    fit,
    defaults={
        "window": 12,
        "trees": 220,
        "leaves": 32,
        "rate": 0.07,
        "feature_share": 0.15,
        "networks": 3,
        "units": 32,
        "steps": 3000,
        "network_share": 0.35,
        "copies": 5,
        "jitter_min": 25.0,
        "scaling": 0.35,
        "drift": 0.015,
        "nearest_weight": 3.0,
        "knockouts": 0.3,
    },
    search={
        "trees": (150, 220, 400),
        "leaves": (16, 32, 48),
        "rate": (0.04, 0.07, 0.1),
        "steps": (1000, 3000, 5000),
        "network_share": (0.15, 0.35, 0.5),
        "jitter_min": (10.0, 25.0, 40.0),
    },
    refit=True,
    correct=True,
)
