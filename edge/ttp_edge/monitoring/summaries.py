"""What a status comes to, in a few words each."""

from collections.abc import Iterator, Sequence

from ttp_edge.core.scoring.scores import ScoreRow
from ttp_edge.core.scoring.trial import Errors, pooled
from ttp_edge.monitoring.status import RouteStatus, SignStatus, SiteFileStatus, Status
from ttp_edge.signs.text import readable


def sign_text(sign: SignStatus) -> str:
    """Lines are parted by /, and phases by //."""
    return " // ".join(" / ".join(filter(None, lines)) for lines in readable(sign["multi"] or ""))


def site_file_text(site_file: SiteFileStatus) -> str:
    if site_file["id"]:
        return f"deployed, {site_file['id']}"
    return f"local, edited since {site_file['replaced']} was deployed" if site_file["replaced"] else "local"


def error_text(status: Status) -> str:
    """The mean error at each route's first horizon, with the snapshot's on the same trips where a model is scored."""
    scores = [route["scores"] for route in status.get("routes", {}).values()]
    rows = [row for each in scores for row in (each.get("model") or each.get("snapshot", []))[:1]]
    if not rows:
        return "-"
    ours_s, snapshot_s = _errors_s(rows)
    has_model = any(each.get("model") for each in scores)
    return f"{ours_s:.0f} s (snapshot {snapshot_s:.0f} s)" if has_model else f"{ours_s:.0f} s"


def trial_text(route: RouteStatus) -> str:
    """The shadow beside its rivals on the same trips, which the rows of scores are not. Empty with no trial."""
    if not (trial := route.get("trial")):
        return ""
    if not trial["days"] or (errors := _side_by_side(route)) is None:
        return "no trip has ended yet"
    model = f"model {errors.model_s:.1f} s, " if "model" in route["scores"] else ""
    days = "1 day" if len(trial["days"]) == 1 else f"{len(trial['days'])} days"
    return (
        f"shadow {errors.shadow_s:.1f} s, {model}snapshot {errors.snapshot_s:.1f} s, "
        f"on the same {errors.trips} trips of {days}"
    )


def shadow_doubts(status: Status) -> Iterator[str]:
    """Why not to promote."""
    for name, route in status.get("routes", {}).items():
        if "shadow" not in route["scores"]:
            continue
        if (errors := _side_by_side(route)) is None:
            yield f"the shadow has no scores yet on route {name}"
            continue
        rivals_s = {"the serving model": errors.model_s} if "model" in route["scores"] else {}
        for rival, error_s in (rivals_s | {"the snapshot": errors.snapshot_s}).items():
            if errors.shadow_s > error_s:
                yield (
                    f"the shadow is behind {rival} on route {name}: "
                    f"an error of {errors.shadow_s:.1f} s against {error_s:.1f} s, over {errors.trips} trips"
                )
                break


def _side_by_side(route: RouteStatus) -> Errors | None:
    if (trial := route.get("trial")) and (errors := pooled([Errors(*row) for row in trial["horizons"].values()])).trips:
        return errors
    if not (shadow := route["scores"]["shadow"]):
        return None
    # An older gateway has no trial. Its model was scored on more days, so the snapshot's error scales it to these.
    shadow_s, snapshot_s = _errors_s(shadow)
    serving = route["scores"].get("model")
    model_s, its_snapshot_s = _errors_s(serving) if serving else (snapshot_s, snapshot_s)
    model_s *= snapshot_s / its_snapshot_s if its_snapshot_s else 1
    return Errors(sum(row["trips"] for row in shadow), shadow_s, model_s, snapshot_s)


def _errors_s(rows: Sequence[ScoreRow]) -> tuple[float, float]:
    trips = sum(row["trips"] for row in rows)
    return (
        sum(row["mae_s"] * row["trips"] for row in rows) / trips,
        sum(row["snapshot_mae_s"] * row["trips"] for row in rows) / trips,
    )
