"""What to do about one site. It has no I/O and no clock: days are those of the history."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import Literal, NamedTuple

import msgspec

from ttp_export.centre.retrain.gateways import Gateway, Report
from ttp_export.centre.retrain.judging import on_trial
from ttp_export.centre.retrain.ledger import Record

SOONEST_DAYS = 3
SENDING_S = 30
"""An order is stamped within this long of our noting that we are about to send it."""


@dataclass(frozen=True)
class Policy:
    least_days: int = 7
    every_days: int = 14
    history_days: int = 56
    trial_days: int = 7
    replace_exported: bool = False
    public_key: str | None = None
    """Ours. A dry run may have none."""


class Step(NamedTuple):
    action: Literal["skip", "wait", "train", "send", "promote", "drop"]
    why: str


def decide(gateway: Gateway, days: Sequence[date], record: Record, policy: Policy) -> Step:
    """`days` are those that the archive holds, in order."""
    report = gateway.report
    if obstacle := _obstacle(gateway, record, policy):
        return Step("skip", obstacle)
    if report.shadow:
        trials = {name: route.trial for name, route in report.routes.items() if route.trial}
        outcome, why = on_trial(trials, policy.trial_days, "the model" if report.model else "the snapshot")
        return Step(outcome, f"shadow {report.shadow} is on trial: {why}" if outcome == "wait" else why)
    if len(days) < policy.least_days:
        return Step("wait", f"it has {len(days)} of the {policy.least_days} days of history that training needs")
    # What is dated in the future came from a wrong clock, and must not put training off for ever.
    learned = [str(record.last_day or ""), min([origin.last_day for origin in report.origins("model")], default="")]
    today = report.data_time.date() if report.data_time else date.max
    since = max([day for day in learned if day <= str(today)], default="")
    new = sum(str(day) > since for day in days)
    if record.unsent and new < policy.every_days and record.candidate != report.model:
        return Step("send", record.outcome)
    due = policy.every_days
    has_failed = record.candidate is None and since == str(record.last_day)
    if need := _need(report) or ("its last training failed" if has_failed else ""):
        misses = 0 if record.candidate and record.candidate == report.model else record.attempts
        due = min(due, SOONEST_DAYS * 2 ** min(max(misses - 1, 0), 10))
    if not since:
        return Step("train", need or "its model's days are unknown")
    if new >= due:
        return Step("train", f"{need + ', and ' if need else ''}{new} days are new since {since}")
    is_last = (
        record.outcome and since == str(record.last_day) and not (report.model and record.candidate == report.model)
    )
    last = f" (the last candidate: {record.outcome})" if is_last else ""
    return Step("wait", f"{new} of {due} new days since {since}{last}")


def _obstacle(gateway: Gateway, record: Record, policy: Policy) -> str:
    report = gateway.report
    if report.state != "online":
        return f"the gateway is {report.state}"
    if report.public_key is msgspec.UNSET:
        return "its release cannot compare a shadow with its model; upgrade the gateway"
    if report.public_key is None:
        return "its remote updates are off; name a public_key under [updates] in its site file"
    if policy.public_key not in (None, report.public_key):
        return "it obeys another key; give that one as --key"
    # Ours would take its place. Only one of our own that was cut short may be sent over.
    if gateway.ordered_s is not None and not (record.unsent and 0 <= gateway.ordered_s - record.sending_s < SENDING_S):
        return "an earlier order is still on its way to it"
    if any(origin.command != "retrain" for origin in report.origins("shadow")):
        return f"shadow {report.shadow} was sent by hand; promote it, or end it with drop-shadow"
    was_asked = record.rival == report.model and (
        record.unsent or (report.shadow and report.shadow == record.candidate)
    )
    is_exported = any(origin.command not in ("train", "retrain") for origin in report.origins("model"))
    if is_exported and not (policy.replace_exported or was_asked):
        return f"it serves the exported model {report.model}; --replace-exported lets a trained one challenge it"
    return ""


def _need(report: Report) -> str:
    """Why the site should not wait its usual time."""
    for name, route in report.routes.items():
        if "model" not in route.made:
            return f"route {name} has no model" if report.model else "it has no model"
        if route.fallen_back or sum(row["mae_s"] - row["snapshot_mae_s"] for row in route.scores.get("model", [])) > 0:
            return f"the model is behind the snapshot on route {name}"
    return ""
