"""What a status comes to, in a few words each."""

from collections.abc import Iterator, Sequence

from ttp_edge.core.scoring.scores import ScoreRow
from ttp_edge.monitoring.status import SignStatus, SiteFileStatus, Status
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


def shadow_doubts(status: Status) -> Iterator[str]:
    """Why not to promote. A shadow is scored on fewer days than the model, so each is measured against the
    snapshot on its own trips."""
    for name, route in status.get("routes", {}).items():
        if (rows := route["scores"].get("shadow")) is None:
            continue
        if not rows:
            yield f"the shadow has no scores yet on route {name}"
            continue
        shadow_s, snapshot_s = _errors_s(rows)
        said = f"its error is {shadow_s:.1f} s where the snapshot's is {snapshot_s:.1f} s"
        horizons = {row["horizon_min"] for row in rows}
        if serving := [row for row in route["scores"].get("model", ()) if row["horizon_min"] in horizons]:
            model_s, its_snapshot_s = _errors_s(serving)
            if shadow_s * its_snapshot_s > model_s * snapshot_s:
                yield (
                    f"the shadow is behind the serving model on route {name}: {said}, "
                    f"and the model's is {model_s:.1f} s where the snapshot's is {its_snapshot_s:.1f} s"
                )
                continue
        if shadow_s > snapshot_s:
            yield f"the shadow is behind the snapshot on route {name}: {said}"


def _errors_s(rows: Sequence[ScoreRow]) -> tuple[float, float]:
    trips = sum(row["trips"] for row in rows)
    return (
        sum(row["mae_s"] * row["trips"] for row in rows) / trips,
        sum(row["snapshot_mae_s"] * row["trips"] for row in rows) / trips,
    )
