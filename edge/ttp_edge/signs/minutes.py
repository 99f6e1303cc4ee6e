"""From predicted seconds to the whole minutes that a sign may show."""

from ttp_edge.core.predicting.prediction import Horizon
from ttp_edge.site.schema import Sign
from ttp_edge.site.sign_layout import Destination, Minutes


def minutes_for(sign: Sign, destination: Destination, horizon: Horizon, before: Minutes | None) -> Minutes:
    """`before` is the last result. A number rises at once, but falls only when clearly lower."""
    limit_min = destination.limit_min
    # "OVER n" must stay true, so only a line that is left blank may wait before it comes back.
    margin_s = sign.hysteresis_s if before and before.over and sign.over_limit == "blank" else 0
    if horizon.seconds > limit_min * 60 - margin_s:
        return Minutes(limit_min, limit_min, over=True)
    if before and before.over:
        before = None

    def whole(seconds: float, shown: int | None) -> int:
        nearest = int(seconds / 60 + 0.5)
        if shown is not None and nearest < shown:
            nearest = min(shown, int((seconds + sign.hysteresis_s) / 60 + 0.5))
        return max(nearest, destination.floor_min)

    if sign.show_range:
        high = whole(horizon.high_s, before.high if before else None)
        if high <= limit_min:
            return Minutes(min(high, whole(horizon.low_s, before.low if before else None)), high)
    single = whole(horizon.seconds, before.high if before and before.low == before.high else None)
    return Minutes(single, single)
