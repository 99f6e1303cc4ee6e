"""Released import paths and names that have moved. Programs written against them keep working."""

import contextlib
import importlib
import inspect
import sys
from collections.abc import Callable, Sequence
from functools import partial, wraps
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from operator import attrgetter
from types import FunctionType, ModuleType
from typing import Any, TypeVar, cast

T = TypeVar("T", bound=Callable[..., Any])

MODULES: dict[str, tuple[str, ...]] = {
    "ttp_edge.broker": ("ttp_edge.mqtt.broker", "ttp_edge.addresses"),
    "ttp_edge.bundle": ("ttp_edge.model.bundle",),
    "ttp_edge.core.aggregate": ("ttp_edge.core.sensing.aggregate",),
    "ttp_edge.core.cadence": ("ttp_edge.core.sensing.pattern",),
    "ttp_edge.core.calendar": ("ttp_edge.core.predicting.calendar",),
    "ttp_edge.core.data_clock": ("ttp_edge.core.leap_guard",),
    "ttp_edge.core.detector": ("ttp_edge.core.sensing.detector",),
    "ttp_edge.core.engine": ("ttp_edge.core.clocks",),
    "ttp_edge.core.fallback": ("ttp_edge.core.scoring.fallback",),
    "ttp_edge.core.health": ("ttp_edge.core.sensing.health",),
    "ttp_edge.core.legs": ("ttp_edge.site.legs",),
    "ttp_edge.core.marking": ("ttp_edge.core.scoring.scorecard",),
    "ttp_edge.core.prediction": ("ttp_edge.core.predicting.prediction",),
    "ttp_edge.core.predictor": ("ttp_edge.core.predicting.predictor", "ttp_edge.core.predicting.contender"),
    "ttp_edge.core.schedule": ("ttp_edge.core.predicting.schedule",),
    "ttp_edge.core.scores": ("ttp_edge.core.scoring.scores",),
    "ttp_edge.core.window": ("ttp_edge.core.sensing.window",),
    "ttp_edge.daemon.clock": (),
    "ttp_edge.daemon.link": ("ttp_edge.mqtt.link",),
    "ttp_edge.daemon.log": ("ttp_edge.log",),
    "ttp_edge.daemon.recorder": ("ttp_edge.store.recorder",),
    "ttp_edge.daemon.status": (),
    "ttp_edge.feed": ("ttp_edge.recordings.play",),
    "ttp_edge.feed_mapping": ("ttp_edge.mqtt.feeds",),
    "ttp_edge.listen": ("ttp_edge.cli.listening",),
    "ttp_edge.memory": ("ttp_edge.daemon.memory",),
    "ttp_edge.messages": ("ttp_edge.mqtt.message_reader",),
    "ttp_edge.ntcip": ("ttp_edge.signs.ntcip",),
    "ttp_edge.ntcip.agent": ("ttp_edge.signs.ntcip.simulator.agent",),
    "ttp_edge.ntcip.controller": ("ttp_edge.signs.ntcip.simulator.controller",),
    "ttp_edge.ntcip.dialog": (
        "ttp_edge.signs.ntcip.dialog",
        "ttp_edge.signs.ntcip.rows",
        "ttp_edge.signs.ntcip.sight",
        "ttp_edge.signs.ntcip.login",
    ),
    "ttp_edge.ntcip.driver": ("ttp_edge.signs.ntcip.driver", "ttp_edge.signs.ntcip.guest"),
    "ttp_edge.ntcip.markup": ("ttp_edge.signs.ntcip.simulator.markup",),
    "ttp_edge.ntcip.objects": ("ttp_edge.signs.ntcip.objects",),
    "ttp_edge.ntcip.snmp": ("ttp_edge.signs.ntcip.snmp",),
    "ttp_edge.page": ("ttp_edge.monitoring.page",),
    "ttp_edge.page.metrics": ("ttp_edge.monitoring.metrics",),
    "ttp_edge.page.server": ("ttp_edge.monitoring.page.server",),
    "ttp_edge.page.view": ("ttp_edge.monitoring.page.view",),
    "ttp_edge.payloads": ("ttp_edge.mqtt.payloads",),
    "ttp_edge.recording": ("ttp_edge.recordings.clean_csv",),
    "ttp_edge.replay": ("ttp_edge.recordings.replay",),
    "ttp_edge.report": ("ttp_edge.monitoring.reports",),
    "ttp_edge.runtime": ("ttp_edge.model.runtime",),
    "ttp_edge.signs.layout": ("ttp_edge.site.sign_layout",),
    "ttp_edge.signs.text": ("ttp_edge.site.sign_text",),
    "ttp_edge.store": ("ttp_edge.store.database",),
    "ttp_edge.text_table": ("ttp_edge.cli.table",),
    "ttp_edge.topics": ("ttp_edge.mqtt.topics",),
    "ttp_edge.typed_toml": ("ttp_edge.site.typed_toml",),
    "ttp_edge.updates.sender": ("ttp_edge.updates.posting",),
    "ttp_edge.updates.shelf": ("ttp_edge.updates.deployments",),
    "ttp_export.cli.progress": ("ttp_export.progress",),
    "ttp_export.convert.from_keras": ("ttp_export.convert.keras_layers", "ttp_export.convert.keras_recurrent"),
    "ttp_export.convert.from_torch": ("ttp_export.convert.torch_calls",),
    "ttp_export.convert.keras_files": ("ttp_export.convert.keras_configs",),
    "ttp_export.days": ("ttp_export.graph.days",),
    "ttp_export.files.members": ("ttp_edge.files",),
    "ttp_export.features": ("ttp_export.graph.features",),
    "ttp_export.site_draft": ("ttp_export.files.site_draft",),
    "ttp_export.timeline": ("ttp_export.training.timeline",),
    "ttp_export.training.leg_features": ("ttp_export.recipes.corridor.leg_features",),
    "ttp_export.training.leg_network": ("ttp_export.recipes.corridor.leg_network",),
    "ttp_export.training.many_sites": ("ttp_export.pipeline.many_sites", "ttp_export.pipeline.workers"),
    "ttp_export.training.recurrent": ("ttp_export.recipes.recurrent",),
    "ttp_export.training.shared_trees": ("ttp_export.recipes.corridor.shared_trees",),
    "ttp_export.training.trainer": ("ttp_export.pipeline.trainer",),
}
"""Each released module, and where its names are. One that still exists is searched first."""

NAMES = {
    "Cadence": "Pattern",
    "LULL_S": "IDLE_S",
    "MARK_EVERY_S": "SCORE_EVERY_S",
    "Marks": "Scorecard",
    "Shelf": "Deployments",
    "mark": "score_trips",
}
"""What was renamed in those modules."""

ADAPTERS: dict[str, dict[str, Callable[..., Any]]] = {
    "ttp_edge.daemon.status": {"status_of": lambda gateway, state="online": gateway.status(state)},
}
"""Released functions of those modules whose work is done in another form."""


def formerly(**names: str) -> Callable[[T], T]:
    """Keep a class's released methods and attributes, or a function's keywords: `@formerly(old="new")`."""

    def extended(kind: T) -> T:
        if isinstance(kind, FunctionType):
            return cast(T, _with_keywords(kind, names))
        for old, new in names.items():
            member = getattr(kind, new, None)
            setattr(kind, old, _method(new, member) if isinstance(member, FunctionType) else _attribute(new))
        return kind

    return extended


def _with_keywords(function: Callable[..., Any], names: dict[str, str]) -> Callable[..., Any]:
    @wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        if not keywords:
            return function(*arguments)
        return function(*arguments, **{names.get(key, key): value for key, value in keywords.items()})

    signature, olds = inspect.signature(function), {new: old for old, new in names.items()}
    released = [each.replace(name=olds.get(name, name)) for name, each in signature.parameters.items()]
    vars(call)["__signature__"] = signature.replace(parameters=released)
    return call


def _method(name: str, function: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(function)
    def call(self: object, /, *arguments: Any, **keywords: Any) -> Any:
        return getattr(self, name)(*arguments, **keywords)  # By name, so that a subclass's own is found.

    return call


def _attribute(name: str) -> property:
    return property(attrgetter(name), lambda self, value: setattr(self, name, value))


def install() -> None:
    sys.meta_path.insert(0, _Finder())


class _Finder:
    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        if name not in MODULES:
            return None
        spec = PathFinder.find_spec(name, path)
        if spec and spec.origin:  # A folder that an old checkout left behind has none.
            spec.loader = _Remaining(name, spec.origin) if type(spec.loader) is SourceFileLoader else spec.loader
            return spec
        return ModuleSpec(name, cast(Any, _Gone()), is_package=any(other.startswith(name + ".") for other in MODULES))


class _Remaining(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        vars(module).update(ADAPTERS.get(module.__name__, {}))
        vars(module)["__getattr__"] = partial(_former, module)


class _Gone:
    """A loader, but no subclass of `importlib.abc.Loader`, whose module brings in a dozen others."""

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        for home in reversed(_homes(module)):
            vars(module).update({name: value for name, value in vars(home).items() if not name.startswith("_")})
        for name in NAMES:
            with contextlib.suppress(AttributeError):
                vars(module)[name] = _former(module, name)
        vars(module).update(ADAPTERS.get(module.__name__, {}))


def _homes(module: ModuleType) -> list[ModuleType]:
    return [importlib.import_module(name) for name in MODULES[module.__name__]]


def _former(module: ModuleType, name: str) -> Any:
    if name == "__all__":  # `import *` asks for it, and would otherwise see only the names that stayed.
        found = {key for home in [module, *_homes(module)] for key in vars(home) if not key.startswith("_")}
        return sorted(found | {old for old, new in NAMES.items() if new in found})
    new = NAMES.get(name, name)
    for home in [] if name.startswith("_") else [module, *_homes(module)]:
        if new in vars(home):
            return vars(home)[new]
    raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")
