"""What each order does. An action checks all that it brings and writes its files, but nothing is in force until the
record that it returns is committed."""

import contextlib
from collections.abc import Callable
from typing import NamedTuple

from msgspec.structs import replace

from ttp_edge.core.engine import Engine, Models
from ttp_edge.errors import InputError
from ttp_edge.model.bundle import unpack
from ttp_edge.model.runtime import models_of
from ttp_edge.mqtt.message_reader import MessageReader
from ttp_edge.site import load_site
from ttp_edge.site.schema import Site
from ttp_edge.updates.deployments import Deployments, Record
from ttp_edge.updates.orders import Action, site_file_and_bundle
from ttp_edge.updates.site_files import SiteFile, file_id, fingerprint, joined, objections, overruled, site_from

SENT = "the site file"


class State(NamedTuple):
    record: Record
    serving: Models
    shadow: Models
    site_file: SiteFile
    remark: str = ""


def _deploy(now: State, content: bytes, deployments: Deployments) -> State:
    name, models = _take_bundle(content, now.site_file.site, deployments)
    return State(replace(_serving(now, name, now.site_file.deployed), shadow=None), models, {}, now.site_file)


def _shadow(now: State, content: bytes, deployments: Deployments) -> State:
    name, models = _take_bundle(content, now.site_file.site, deployments)
    return now._replace(record=replace(now.record, shadow=name), shadow=models)


def _promote(now: State, content: bytes, _: Deployments) -> State:
    if (name := now.record.shadow) is None:
        raise InputError("there is no shadow model; send one with deploy --shadow")
    _check_meant(name, content)
    return State(replace(_serving(now, name, now.site_file.deployed), shadow=None), now.shadow, {}, now.site_file)


def _drop_shadow(now: State, content: bytes, _: Deployments) -> State:
    if now.record.shadow:
        _check_meant(now.record.shadow, content)
    return now._replace(record=replace(now.record, shadow=None), shadow={})


def _rollback(now: State, _: bytes, deployments: Deployments) -> State:
    record = now.record
    if record.previous is None:
        raise InputError(
            "there is no earlier bundle or site file to go back to, since a gateway keeps one step; "
            "deploy the one that you want"
        )
    name = None if now.site_file.replaced else record.previous_site_file
    site_file = now.site_file if name == now.site_file.deployed else deployments.site_file(name, now.site_file)
    models = deployments.load(record.previous, site_file.site)
    record = replace(record, serving=record.previous, previous=None, site_file=name, previous_site_file=None)
    state = State(record, models, now.shadow, site_file)
    return state if site_file is now.site_file else _with_fitting_shadow(state, deployments)


def _deploy_site(now: State, content: bytes, deployments: Deployments) -> State:
    text, bundle = site_file_and_bundle(content)
    sent, local, path = site_from(text, SENT), now.site_file.local, now.site_file.path
    site = joined(sent, local, SENT)
    for objection in objections(sent, local):
        raise InputError(f"{SENT}: {objection}")
    if bundle:
        name, models = _take_bundle(bundle, site, deployments)
    else:
        name = now.record.serving
        try:
            models = deployments.load(name, site) if now.serving else {}
        except InputError as error:
            raise InputError(f"the serving bundle cannot go on, so send one with the site file: {error}") from None
    site_file = SiteFile(site, local, path, file_id(text))
    deployments.guarded(file_id(text), lambda: _rehearsed(site, models))
    deployments.put_site_file(text)
    local_files = {fingerprint(local)}
    with contextlib.suppress(InputError):  # An edit that still awaits its reload is older than this order too.
        local_files.add(fingerprint(load_site(path)))
    record = replace(_serving(now, name, site_file.deployed), local_files=tuple(sorted(local_files)))
    remark = f"the gateway keeps its own {', '.join(keys)}" if (keys := overruled(sent, site)) else ""
    state = State(replace(record, shadow=None) if bundle else record, models, {}, site_file, remark)
    return _with_fitting_shadow(state, deployments)


ACTIONS: dict[Action, Callable[[State, bytes, Deployments], State]] = {
    "deploy": _deploy,
    "shadow": _shadow,
    "promote": _promote,
    "promote-shadow": _promote,
    "drop-shadow": _drop_shadow,
    "rollback": _rollback,
    "deploy-site": _deploy_site,
}


def _take_bundle(content: bytes, site: Site, deployments: Deployments) -> tuple[str, Models]:
    bundle = unpack(content, "the bundle")
    models = deployments.guarded(bundle.id, lambda: models_of(bundle, site))
    deployments.put(bundle.id, content)
    return bundle.id, models


def _serving(now: State, bundle: str, site_file: str | None) -> Record:
    """The pair that served becomes the one to go back to, unless it is the same pair."""
    record = now.record
    if (bundle, site_file) != (record.serving, now.site_file.deployed):
        record = replace(record, previous=record.serving, previous_site_file=now.site_file.deployed)
    elif now.site_file.replaced:
        record = replace(record, previous_site_file=None)
    return replace(record, serving=bundle, site_file=site_file)


def _with_fitting_shadow(state: State, deployments: Deployments) -> State:
    if not (name := state.record.shadow):
        return state
    try:
        return state._replace(shadow=deployments.load(name, state.site_file.site))
    except InputError:
        remark = "; ".join(filter(None, (state.remark, f"shadow {name} does not fit, and is dropped")))
        return state._replace(record=replace(state.record, shadow=None), shadow={}, remark=remark)


def _rehearsed(site: Site, models: Models) -> Models:
    """A site that cannot be run, or is too large for the board, must fail now and not at every start."""
    MessageReader(site)
    Engine(site, lambda _: None).use(models, {})
    return models


def _check_meant(shadow: str, content: bytes) -> None:
    if content and (meant := content[:40].decode(errors="replace")) != shadow:
        raise InputError(f"the shadow is {shadow}, and the order is for {meant}; see ttp-edge status")
