"""The core's part of the status: its routes and detectors, in words and numbers."""

from datetime import date, timedelta

from ttp_edge.core.engine import Engine
from ttp_edge.core.predicting.predictor import Predictor
from ttp_edge.core.predicting.schedule import patience_of
from ttp_edge.core.scoring.scorecard import SNAPSHOT
from ttp_edge.core.scoring.trial import Trial
from ttp_edge.core.sensing.arrivals import STEADY_ROUNDS
from ttp_edge.core.sensing.detector import Detector
from ttp_edge.core.sensing.health import REASONS
from ttp_edge.core.sensing.pattern import SILENT_INTERVALS
from ttp_edge.core.sensing.trips import TripDetector
from ttp_edge.errors import printable
from ttp_edge.monitoring.status import DetectorStatus, RouteStatus, SiteFileStatus, TimingStatus, TrialStatus
from ttp_edge.mqtt.payloads import blockage_fields, stamp
from ttp_edge.site.schema import Context, Site

SPARSE_SILENCE_S = 3 * 3600


def site_file_report(deployed: str | None, replaced: str | None) -> SiteFileStatus:
    return {"source": "deployed" if deployed else "local", "id": deployed, "replaced": replaced}


def route_report(predictor: Predictor, site: Site) -> RouteStatus:
    latest, scorecard = predictor.latest, predictor.scorecard
    roles = {"model": predictor.serving, "shadow": predictor.shadow}
    names = {role: contender.model.id for role, contender in roles.items() if contender} | {SNAPSHOT: SNAPSHOT}
    return {
        "time": stamp(latest.time, site.zone) if latest else None,
        "basis": latest.basis if latest else "none",
        "reason": latest.reason if latest else "no prediction yet",
        "coverage": latest.coverage if latest else 0.0,
        "seconds": latest.horizons[0].seconds if latest and latest.horizons else None,
        "fallen_back": site.fall_back and "model" in names and scorecard.fallbacks[names["model"]].active,
        "blockage": blockage_fields(latest.blockage if latest else None, site.zone),
        "scores": {role: scorecard.scores[name].report(site.horizons_min) for role, name in names.items()},
        "truth": "measured" if predictor.legs.truth else "rebuilt",
        "made": {role: getattr(contender.model, "origin", {}) for role, contender in roles.items() if contender},
        "trial": _trial_report(scorecard.trial, site) if scorecard.trial else None,
    }


def _trial_report(trial: Trial, site: Site) -> TrialStatus:
    return {
        "days": {str(date(1970, 1, 1) + timedelta(day)): errors for day, errors in trial.by_day().items()},
        "horizons": dict(zip(map(str, site.horizons_min), trial.by_horizon(), strict=True)),
    }


def detector_report(detector: Detector, engine: Engine) -> DetectorStatus:
    """`state` is ok, degraded (some lanes are out), silent, clock, or the rule that it fails."""
    state, reason = _health(detector, engine)
    report = DetectorStatus(state=state, reason=reason)
    refusal = engine.refusals.get(detector.id)
    if refusal and refusal.latest == detector.latest and state in ("silent", "clock"):
        why = f"its readings are refused ({refusal.cause}): {printable(refusal.detail[:300])}"
        report["reason"] = f"{reason}; {why}" if state == "clock" or detector.pattern.lanes else why
        report["refused"] = refusal.cause
    if timing := _timing(detector, engine):
        report["timing"] = timing
    return report


def _timing(detector: Detector, engine: Engine) -> TimingStatus | None:
    site, arrivals, period_s = engine.site, engine.arrivals[detector], detector.pattern.period_s
    if isinstance(detector, TripDetector):
        return None
    if arrivals.late_s > patience_of(site) + detector.lag * site.interval_s:
        return {"kind": "late", "late_s": arrivals.late_s, "remedy": {"delay_s": arrivals.delay_s(detector)}}
    if detector.fields or period_s is None:
        return None
    period: dict[str, int | str] = {"period_s": period_s} if period_s != site.interval_s else {}
    source = site.sources[detector.id]
    if not isinstance(source, Context) and source.stamp == "end":
        if period and not source.period_s:  # Its stamps are being moved by a whole interval.
            return {"kind": "period", "late_s": 0, "remedy": period if period_s else {"stamp": "start"}}
    elif arrivals.early_s(detector, STEADY_ROUNDS):
        return {"kind": "end_stamps", "late_s": 0, "remedy": {"stamp": "end", **period}}
    return None


def _trip_health(detector: TripDetector, engine: Engine) -> tuple[str, str]:
    """Trips may be rare, so silence is told but is no fault."""
    if not detector.pattern.lanes:
        return "silent" if detector.id in engine.refusals else "ok", "no trip yet"
    quiet_s = engine.now - max(detector.pattern.lanes.values()) - detector.lag * detector.interval_s
    return "ok", f"no trip for {quiet_s / 3600:.0f} h" if quiet_s > SPARSE_SILENCE_S else ""


def _health(detector: Detector, engine: Engine) -> tuple[str, str]:
    arrivals = engine.arrivals[detector]
    if skew_s := engine.skews.get(detector.id):
        if skew_s > 0:
            return "clock", f"its clock is {skew_s:.0f} s ahead of ours"
        return "clock", f"its clock is {-skew_s:.0f} s behind ours, or its feed is that late and needs delay_s"
    if isinstance(detector, TripDetector):
        return _trip_health(detector, engine)
    if not (lanes := detector.pattern.lanes):
        return "silent", "never heard"
    is_sparse = detector.fields or detector.pattern.period_s == 0
    patience_s = SPARSE_SILENCE_S if is_sparse else (SILENT_INTERVALS + detector.lag) * detector.interval_s
    patience_s += max(arrivals.late_s, round(arrivals.last_late_s(detector)))
    if (quiet_s := engine.now - max(lanes.values())) > patience_s:
        return "silent", f"no readings for {quiet_s / 60:.0f} min"
    faults = {lane: "silent" for lane, through in lanes.items() if engine.now - through > patience_s}
    faults = {lane: record.fault for lane, record in detector.records.items() if record.fault} | faults
    reason = "; ".join((f"lane {lane}: " if lane else "") + REASONS[fault] for lane, fault in sorted(faults.items()))
    state = "ok" if not faults else "degraded" if len(faults) < len(lanes) else next(iter(faults.values()))
    return state, reason
