"""One run over the sites: carry out each decision, and say in a line what was done and why."""

import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import date
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from ttp_edge.errors import InputError, first_line
from ttp_edge.mqtt.broker import Broker
from ttp_edge.site.schema import Site
from ttp_edge.updates.orders import Action
from ttp_edge.updates.sender import Result, send
from ttp_export.centre.archive import Archive
from ttp_export.centre.retrain.decision import Policy, Step, decide
from ttp_export.centre.retrain.gateways import Gateway, look_at
from ttp_export.centre.retrain.history import days_held, rows_of
from ttp_export.centre.retrain.ledger import Ledger

if TYPE_CHECKING:
    from ttp_export.centre.retrain.candidates import Candidate


class Line(NamedTuple):
    site: str
    what: str
    why: str

    @property
    def is_failure(self) -> bool:
        return self.what == "failed"


class Case(NamedTuple):
    """`days` are those to train on."""

    name: str
    site: Site | None
    days: list[date]
    gateway: Gateway
    step: Step


@dataclass(frozen=True)
class Run:
    """With no `key` it is a dry run, which trains, sends and writes nothing."""

    archive: Archive
    ledger: Ledger
    broker: Broker
    policy: Policy
    key: Ed25519PrivateKey | None
    wait_s: float = 30.0
    plan: Mapping[str, Any] = field(default_factory=dict)
    """The fields of a `Plan`, whose module takes seconds to load."""
    jobs: int = -1
    dask: str | None = None

    def over(self, names: Iterable[str]) -> Iterator[Line]:
        """Trials are settled first, since training takes long."""
        due: dict[str, Case] = {}
        for name in names:
            try:
                case = self._case(name)
                if case.step.action == "train" and self.key:
                    due[name] = case
                else:
                    yield self._carry_out(case)
            except Exception as error:  # Whatever a gateway has sent, the other sites go on.
                yield _failure(name, error)
        if due:
            yield from self._train(due)

    def _case(self, name: str) -> Case:
        gateway, site = look_at(self.broker, name), self.archive.site(name)
        days = days_held(self.archive, site, gateway.report.data_time) if site else []
        step = decide(gateway, days, self.ledger.record(name), self.policy)
        return Case(name, site, days[-self.policy.history_days :], gateway, step)

    def _carry_out(self, case: Case) -> Line:
        name, (action, why), shadow = case.name, case.step, case.gateway.report.shadow or ""
        if action in ("skip", "wait"):
            return Line(name, "left alone" if action == "skip" else "waiting", why)
        if self.key is None:
            what = {"train": f"train on {len(case.days)} days", "send": "send its candidate"}
            return Line(name, "would " + what.get(action, f"{action} {shadow}"), why)
        if action in ("promote", "drop"):
            done = "promoted" if action == "promote" else "dropped"
            self.ledger.note(name, unsent=False, outcome=why)
            result = self._order("promote-shadow" if action == "promote" else "drop-shadow", name, shadow.encode())
            return _told(result, f"{done} {shadow}", f"{action} {shadow}", why)
        return self._send_candidate(name)

    def _send_candidate(self, name: str) -> Line:
        record, bundle = self.ledger.record(name), self.ledger.candidate(name)
        if bundle is None:
            self.ledger.note(name, unsent=False, last_day=None)
            raise InputError("its candidate's file is gone or changed; the next run trains another")
        self.ledger.note(name, sending_s=time.time())
        result = self._order("shadow", name, bundle)
        outcome = f"the gateway refused it: {result.detail}" if result.outcome == "refused" else record.outcome
        self.ledger.note(name, unsent=False, outcome=outcome)
        return _told(result, f"sent {record.candidate} as a shadow", f"try {record.candidate}", record.outcome)

    def _order(self, action: Action, name: str, content: bytes) -> Result:
        assert self.key
        (result,) = send(self.broker, action, {name: content}, self.key, self.wait_s)
        return result

    def _train(self, due: Mapping[str, Case]) -> Iterator[Line]:
        from ttp_export.centre.retrain.candidates import Candidate, candidate_for
        from ttp_export.pipeline.trainer import Plan
        from ttp_export.pipeline.workers import share_out

        def prepare(name: str) -> Callable[[], Candidate]:
            site, days = due[name].site, due[name].days
            assert site
            self.ledger.note(name, unfinished=self.ledger.record(name).unfinished + 1)
            archive = Archive(self.archive.path.parent, writing=False)  # joblib asks from its own threads.
            try:
                return partial(candidate_for, site, rows_of(archive, site, days), Plan(**self.plan))
            finally:
                archive.close()

        # A site whose training kills the whole run must not come first again.
        names = sorted(due, key=lambda name: self.ledger.record(name).unfinished)
        for name, result in share_out(names, prepare, self.jobs if len(names) > 1 else 1, self.dask):
            try:
                yield self._after_training(due[name], result)
            except Exception as error:
                yield _failure(name, error)

    def _after_training(self, case: Case, result: "Candidate | InputError") -> Line:
        name, model, record = case.name, case.gateway.report.model, self.ledger.record(case.name)
        attempts = 1 if model and record.candidate == model else record.attempts + 1
        note = partial(
            self.ledger.note, name, last_day=case.days[-1], attempts=attempts, unfinished=0, rival=model, sending_s=0.0
        )
        if isinstance(result, InputError):
            note(candidate=None, unsent=False, outcome=str(result))
            raise result
        self.ledger.keep(name, result.bundle)
        note(candidate=result.id, unsent=result.is_worth_trying, outcome=result.why)
        trained = f"trained on {len(case.days)} days"
        if not result.is_worth_trying:
            return Line(name, f"{trained}, and sent nothing", f"{case.step.why}; {result.why}")
        if (case_now := self._case(name)).step.action != "send":  # Much can happen during a training.
            return Line(name, f"{trained}, and kept {result.id} for a later run", case_now.step.why)
        line = self._send_candidate(name)
        return line if line.is_failure else Line(name, f"{trained}, and {line.what}", f"{case.step.why}; {line.why}")


def _told(result: Result, done: str, asked: str, why: str) -> Line:
    if result.outcome == "applied":
        return Line(result.site, done, why)
    if result.outcome == "no answer":
        return Line(result.site, f"asked it to {asked}", f"{why}; no answer yet: {result.detail}")
    return Line(result.site, "failed", f"the gateway refused to {asked}: {result.detail}")


def _failure(name: str, error: Exception) -> Line:
    return Line(name, "failed", str(error) if isinstance(error, InputError) else f"unexpected: {first_line(error)}")
