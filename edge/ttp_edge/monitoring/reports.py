"""The core's part of the status: its routes and detectors, in words and numbers."""

from ttp_edge.core.engine import Engine
from ttp_edge.core.predicting.predictor import Predictor
from ttp_edge.core.scoring.scorecard import SNAPSHOT
from ttp_edge.core.sensing.detector import Detector
from ttp_edge.core.sensing.health import REASONS
from ttp_edge.core.sensing.pattern import SILENT_INTERVALS
from ttp_edge.monitoring.status import DetectorStatus, RouteStatus
from ttp_edge.mqtt.payloads import blockage_fields, stamp
from ttp_edge.site.schema import Site

SPARSE_SILENCE_S = 3 * 3600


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
    }


def detector_report(detector: Detector, engine: Engine) -> DetectorStatus:
    """`state` is ok, degraded (some lanes are out), silent, clock, or the rule that it fails."""
    if skew_s := engine.skews.get(detector.id):
        return {
            "state": "clock",
            "reason": f"its clock is {abs(skew_s):.0f} s {'ahead of' if skew_s > 0 else 'behind'} ours",
        }
    if not (lanes := detector.pattern.lanes):
        return {"state": "silent", "reason": "never heard"}
    is_sparse = detector.fields or detector.pattern.period_s == 0
    patience_s = SPARSE_SILENCE_S if is_sparse else (SILENT_INTERVALS + detector.lag) * detector.interval_s
    if (quiet_s := engine.now - max(lanes.values())) > patience_s:
        return {"state": "silent", "reason": f"no readings for {quiet_s / 60:.0f} min"}
    faults = {lane: "silent" for lane, through in lanes.items() if engine.now - through > patience_s}
    faults = {lane: record.fault for lane, record in detector.records.items() if record.fault} | faults
    reason = "; ".join((f"lane {lane}: " if lane else "") + REASONS[fault] for lane, fault in sorted(faults.items()))
    state = "ok" if not faults else "degraded" if len(faults) < len(lanes) else next(iter(faults.values()))
    return {"state": state, "reason": reason}
