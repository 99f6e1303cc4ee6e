"""Compare the release's commands, site keys, topics and Python names with the working tree's. Run by .ci/release."""

import ast
import importlib
import inspect
import sys
from functools import cached_property
from importlib.machinery import ModuleSpec
from inspect import Parameter
from pathlib import Path
from unittest.mock import MagicMock

import click
import msgspec.inspect

ROOT = Path(__file__).resolve().parent.parent
MOVED = "edge/ttp_edge/moved.py"
POSITIONAL = (Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD)
STARRED = (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)
SPECIAL = ("__call__", "__iter__", "__len__", "__getitem__", "__contains__", "__enter__", "__exit__")
SLOW = {
    "amqtt",
    "catboost",
    "h5py",
    "holidays",
    "keras",
    "lightgbm",
    "matplotlib",
    "scipy",
    "sklearn",
    "statsmodels",
    "torch",
    "xgboost",
}


class StandIns:
    """Imports a mock for each slow library. Only our own names are compared, and none of those libraries is called."""

    def find_spec(self, name, path, target=None):
        return ModuleSpec(name, self, is_package=True) if name.partition(".")[0] in SLOW else None

    def create_module(self, spec):
        module = MagicMock(__path__=[], __spec__=spec, __name__=spec.name, __version__="0")
        module.Module = module.nn.Module = type("Module", (), {})  # Our networks inherit from torch's.
        return module

    def exec_module(self, module):
        pass


def commands():
    def walk(path, command):
        yield path, command
        context = click.Context(command)
        for name in command.list_commands(context) if isinstance(command, click.Group) else ():
            yield from walk(f"{path} {name}", command.get_command(context, name))

    return dict(walk("ttp-edge", importlib.import_module("ttp_edge.cli").group))


def parameters(command):
    """Each spelling of a flag, and each argument by its place."""
    arguments = [p for p in command.params if isinstance(p, click.Argument)]
    flags = {flag: p for p in command.params if p not in arguments for flag in (*p.opts, *p.secondary_opts)}
    return flags | {f"argument {place}": p for place, p in enumerate(arguments, 1)}


def lost_commands(released, today):
    for path, command in released.items():
        if path not in today:
            yield f"`{path}` is gone; keep it in COMMANDS"
            continue
        olds, news = parameters(command), parameters(today[path])
        for name, old in olds.items():
            if name in news:
                yield from (f"`{path}` {name} {loss}" for loss in lost_of_parameter(old, news[name]))
            else:
                yield f"`{path}` lost {name}; keep it, if only as another spelling or with hidden=True"
        for name, new in news.items():
            if new.required and not any(old.required and news.get(key) is new for key, old in olds.items()):
                yield f"`{path}` has come to require {name}; give it a default"


def lost_of_parameter(old, new):
    def variables(p):
        return {p.envvar} if isinstance(p.envvar, str) else set(p.envvar or ())

    for variable in variables(old) - variables(new):
        yield f"does not read {variable}; envvar takes a list"
    if hasattr(new.type, "choices"):
        for choice in getattr(old.type, "choices", ["any other value"]):
            if choice not in new.type.choices:
                yield f"refuses {choice!r}; keep it among the choices"
    for bound, sign in (("min", 1), ("max", -1)):
        was, now = getattr(old.type, bound, None), getattr(new.type, bound, None)
        if now is not None and (was is None or sign * now > sign * was):
            yield f"has a {bound} of {now}, and had {was}; keep the wider range"
    if getattr(old, "is_flag", False) != getattr(new, "is_flag", False):
        yield "changed whether it takes a value; add a new flag for that"
    if (old.multiple and not new.multiple) or new.nargs not in (old.nargs, -1):
        yield "takes another number of values; accept the released number too"
    if isinstance(old.default, str | int | float) and old.default != new.default:
        yield f"has the default {new.default!r}; keep {old.default!r}"


def site_keys():
    """For each key, whether it is required; and each word that a key accepts."""
    keys, words = {}, set()

    def walk(path, kind):
        for field in getattr(kind, "fields", ()):
            keys[key := f"{path}.{field.encode_name}".lstrip(".")] = field.required
            walk(key, field.type)
        words.update((path, word) for word in getattr(kind, "values", ()))
        if isinstance(kind, msgspec.inspect.StrType):
            words.add((path, str))
        inner = [getattr(kind, name) for name in ("type", "item_type", "value_type") if hasattr(kind, name)]
        for part in (*inner, *getattr(kind, "types", ())):
            walk(path, part)

    walk("", msgspec.inspect.type_info(importlib.import_module("ttp_edge.site").Site))
    return keys, words


def lost_site_keys(released, today):
    (olds, old_words), (news, new_words) = released, today
    yield from (f"site key {key} is gone; keep it in the schema" for key in olds if key not in news)
    for key, required in news.items():
        section = key.rpartition(".")[0]
        if required and not olds.get(key) and (not section or section in olds):
            yield f"site key {key} has become required; give it a default"
    for key, word in old_words - new_words:
        if key in news and (key, str) not in new_words:
            yield f"site key {key} refuses {'free text' if word is str else repr(word)}; keep accepting it"


def topics(names=None):
    made = importlib.import_module("ttp_edge.topics").Topics("SITE")
    members = {name: getattr(made, name, None) for name in names or dir(made) if not name.startswith("_")}
    return {name: member("ID") if callable(member) else member for name, member in members.items()}


def lost_topics(released, today):
    for name, topic in released.items():
        if today[name] != topic:
            yield f"topic {topic} has become {today[name]}; keep Topics.{name}, and add a topic beside it"


def defined(statements):
    """The names that a module makes itself, rather than imports."""
    for node in statements:
        if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef):
            yield node.name
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            for target in getattr(node, "targets", None) or [node.target]:
                yield from (n.id for n in ast.walk(target) if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store))


def modules(folder):
    found = {}
    for file in sorted(folder.glob("ttp_*/**/*.py")):
        path = ".".join(file.relative_to(folder).with_suffix("").parts).removesuffix(".__init__")
        if file.stem != "__main__":
            module = importlib.import_module(path)
            assert Path(module.__file__) == file, f"{path} came from {module.__file__}, not from the release"
            names = {*defined(ast.parse(file.read_bytes()).body), *getattr(module, "__all__", ())}
            found[path] = {n: getattr(module, n) for n in sorted(names) if n[0] != "_" or n == "__version__"}
    return found


def lost_names(released):
    for path, names in released.items():
        try:
            module = importlib.import_module(path)
            if not Path(getattr(module, "__file__", None) or ROOT).resolve().is_relative_to(ROOT):
                raise ImportError("only another checkout has it")
        except ImportError as error:
            yield f"{path} does not import ({error}); give its new place in MODULES of {MOVED}"
            continue
        for name, old in names.items():
            if not hasattr(module, name):
                yield f"{path}.{name} is gone; in {MOVED}, add its module to MODULES[{path!r}] or its new name to NAMES"
            elif is_ours(old) and (inspect.isclass(old) or inspect.isroutine(inspect.unwrap(old))):
                yield from lost_arguments(f"{path}.{name}", old, getattr(module, name))
                if inspect.isclass(old):
                    yield from lost_members(f"{path}.{name}", old, getattr(module, name))


def is_ours(value):
    return str(getattr(value, "__module__", "")).startswith("ttp_")


def fields(kind):
    return {name for base in inspect.getmro(kind) if is_ours(base) for name in inspect.get_annotations(base)}


def lost_members(path, old, new):
    if not inspect.isclass(new):
        yield f"{path} is not a class; keep it one"
        return
    members = {name for base in old.__mro__ if is_ours(base) for name in vars(base)} | fields(old)
    for name in sorted(name for name in members if name[0] != "_" or name in SPECIAL):
        was, now = getattr(old, name, None), getattr(new, name, None)
        if not hasattr(new, name) and name not in fields(new):
            yield f'{path}.{name} is gone; if it was renamed, put @formerly({name}="new_name") on the class'
        elif isinstance(was, property | cached_property):
            if inspect.isfunction(now):
                yield f"{path}.{name} has become a method; keep it a property"
        elif inspect.isfunction(was) or inspect.ismethod(was):
            yield from lost_arguments(f"{path}.{name}", was, now)


def lost_arguments(path, old, new):
    try:
        was = inspect.signature(old)
    except ValueError:  # A class that inherits a built-in's constructor has none.
        return
    if not callable(new):
        yield f"{path} cannot be called; keep it a function"
    elif fault := misfit(was.parameters, inspect.signature(new).parameters):
        yield (
            f"{path}({', '.join(was.parameters)}): {fault}; add only optional arguments, after the released ones. "
            f'@formerly(old="new") on a function keeps a renamed one, and ADAPTERS in {MOVED} a whole function'
        )


def misfit(olds, news):
    kinds = {p.kind for p in news.values()}
    places = [name for name, p in news.items() if p.kind in POSITIONAL]
    for place, (name, old) in enumerate(olds.items()):
        if old.kind in STARRED:
            if old.kind not in kinds:
                return f"{old} is gone"
        elif name not in news:
            by_place = old.kind not in POSITIONAL or (Parameter.VAR_POSITIONAL in kinds and place >= len(places))
            if not (by_place and Parameter.VAR_KEYWORD in kinds):
                return f"{name} is gone"
        elif old.kind in POSITIONAL and places[place : place + 1] != [name]:
            return f"{name} has left place {place + 1}"
    for name, new in news.items():
        if (
            new.kind not in STARRED
            and new.default is new.empty
            and (name not in olds or olds[name].default is not new.empty)
        ):
            return f"{name} has become required"
    return None


def main(release):
    sys.meta_path.insert(0, StandIns())
    # Both in one process, one after the other, so that the objects themselves can be compared.
    sys.path.insert(0, str(release))
    old_modules, old_commands, old_keys, old_topics = modules(release), commands(), site_keys(), topics()
    sys.path.remove(str(release))
    for name in [name for name in sys.modules if name.startswith(("ttp_edge", "ttp_export"))]:
        del sys.modules[name]
    losses = []
    for compare in (
        lambda: lost_names(old_modules),
        lambda: lost_commands(old_commands, commands()),
        lambda: lost_site_keys(old_keys, site_keys()),
        lambda: lost_topics(old_topics, topics(old_topics)),
    ):
        try:
            for loss in compare():
                losses.append(loss)
        except (ImportError, AttributeError) as error:
            losses.append(f"a comparison stopped short: {error}")
    if losses:
        sys.exit("\n".join(f"lost since the release: {loss}" for loss in losses))
    print(
        f"kept: {len(old_commands) - 1} commands, {sum(len(parameters(c)) for c in old_commands.values())} flags and "
        f"arguments, {len(old_keys[0])} site keys, {len(old_topics)} topics, {len(old_modules)} modules, "
        f"{sum(map(len, old_modules.values()))} names"
    )


if __name__ == "__main__":
    main(Path(sys.argv[1]))
