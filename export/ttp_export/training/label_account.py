"""How many labels came from which truth."""

from typing import NotRequired, TypedDict

import numpy as np

from ttp_edge.site.legs import legs_of
from ttp_export.training.examples import Examples


class Account(TypedDict):
    """Departures at the first horizon, by their label. `rebuilt_off` is the rebuilt time's error on measured ones."""

    sources: list[str]
    measured: int
    rebuilt: int
    unlabelled: int
    rebuilt_off: NotRequired[float]
    rebuilt_off_s: NotRequired[float]


def account_of(examples: Examples) -> Account:
    """It covers the days from the first example's to the last's."""
    timeline, route = examples.timeline, examples.route
    truth_s = examples.truth_s[:, 0]
    known = int(np.isfinite(truth_s).sum())
    first, last = examples.calendar[[0, -1], 0] - 60 * examples.minute[[0, -1]]
    heard = np.isfinite(timeline.series(legs_of(timeline.site, route).channels)).any(axis=1)
    departures = max(int((heard & (timeline.ends >= first) & (timeline.ends < last + 86_400)).sum()), known)
    measured = known if route.truth else 0
    account = Account(
        sources=list(route.truth), measured=measured, rebuilt=known - measured, unlabelled=departures - known
    )
    if route.truth and np.isfinite(errors_s := np.abs(examples.rebuilt_legs_s()[:, :, 0].sum(axis=1) - truth_s)).any():
        account["rebuilt_off"] = round(float(np.nanmean(errors_s / truth_s)), 4)
        account["rebuilt_off_s"] = round(float(np.nanmean(errors_s)), 1)
    return account


def told(account: Account) -> str:
    if not account["sources"]:
        return "What drivers took is rebuilt from the detectors' later readings; nobody drove the route."
    text = (
        f"What drivers took is measured by {', '.join(account['sources'])}: {account['measured']} departures have a "
        f"measured time, none has a rebuilt one, and {account['unlabelled']} are left out."
    )
    if "rebuilt_off" in account:
        text += (
            f" Times rebuilt from the detectors would be {account['rebuilt_off']:.0%} off "
            f"({account['rebuilt_off_s']:.0f} s)."
        )
    return text
