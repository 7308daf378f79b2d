"""The public names of a release, with the parameters of each.

To record them, run this file from a checkout of the release:

    PYTHONPATH=. DJANGO_SETTINGS_MODULE=tests.settings python PATH/names.py PATH/0.1.0/names.json.gz
"""

import ast
import gzip
import inspect
import json
import sys
from importlib import import_module
from inspect import Parameter
from pathlib import Path

import django

PACKAGES = ("dmp", "auctions", "collateral", "waterfall", "drills")
POSITIONAL = (Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD)
OPEN_ENDED = (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)
# Where a class lists the fields that are no attributes of the class itself.
FIELD_LISTS = ("__dataclass_fields__", "model_fields", "base_fields")
FIELD = object()


def find(module, name):
    """Raises AttributeError if it is gone."""
    found = module
    for part in name.split("."):
        if not hasattr(found, part) and inspect.isclass(found) and part in _fields(found):
            return FIELD
        found = getattr(found, part)
    if inspect.isclass(found) and hasattr(found, "model_rebuild"):
        # Until it is first used, a pydantic model does not show its parameters.
        found.model_rebuild()
    return found


def _fields(cls):
    declared = [name for base in cls.__mro__ for name in vars(base).get("__annotations__", ())]
    return {*declared, *(name for each in FIELD_LISTS for name in getattr(cls, each, ()))}


def parameters(found):
    """Each one's name, kind, and whether it is required. None for what is not called."""
    try:
        own = inspect.signature(found).parameters.values()
    except (TypeError, ValueError):
        return None
    return [[each.name, int(each.kind), each.default is Parameter.empty] for each in own]


def broken_call(found, then):
    """Why a call with the old parameters no longer works, if it does not."""
    try:
        now = inspect.signature(found)
    except (TypeError, ValueError):
        return "can no longer be called"
    named = [each for each in then if each[1] not in OPEN_ENDED]
    required = [each for each in named if each[2]]
    if lost := {kind for _, kind, _ in then if kind in OPEN_ENDED} - {
        each.kind for each in now.parameters.values()
    }:
        return f"no longer takes any number of arguments ({len(lost)} kinds)"
    for given in (named, required):
        for by_place in (POSITIONAL, (Parameter.POSITIONAL_ONLY,)):
            placed = [name for name, kind, _ in given if kind in by_place]
            try:
                bound = now.bind(*placed, **{n: n for n, _, _ in given if n not in placed})
            except TypeError as error:
                return str(error)
            for name, value in bound.arguments.items():
                kind = now.parameters[name].kind
                if kind == Parameter.POSITIONAL_OR_KEYWORD and value != name:
                    return f"{name} has taken the place of {value}"
    return None


def _defined(body, prefix=""):
    """Each public name that these statements define, and whether it is a function or a class."""
    for node in body:
        match node:
            case ast.FunctionDef() | ast.AsyncFunctionDef() | ast.ClassDef():
                if node.name.startswith("_") or (prefix and node.name == "Meta"):
                    continue
                yield prefix + node.name, True
                if isinstance(node, ast.ClassDef):
                    yield from _defined(node.body, f"{prefix}{node.name}.")
            case ast.Assign(targets=[target]) | ast.AnnAssign(target=target):
                for each in getattr(target, "elts", [target]):
                    if isinstance(each, ast.Name) and not each.id.startswith("_"):
                        yield prefix + each.id, False


def _names_in(path, module):
    names = dict.fromkeys(getattr(module, "__all__", ()))
    for name, is_called in _defined(ast.parse(path.read_text()).body):
        try:
            found = find(module, name)
        except AttributeError:
            continue  # Such as the manager of an abstract model.
        is_type_variable = type(found).__name__ == "TypeVar"
        if not is_type_variable:
            names[name] = parameters(found) if is_called else None
    return names


def record():
    names = {}
    for path in sorted(path for package in PACKAGES for path in Path(package).rglob("*.py")):
        if "migrations" not in path.parts and path.stem != "__main__":
            dotted = ".".join(path.with_suffix("").parts).removesuffix(".__init__")
            names[dotted] = _names_in(path, import_module(dotted))
    return names


if __name__ == "__main__":
    django.setup()
    Path(sys.argv[1]).write_bytes(gzip.compress(json.dumps(record()).encode(), mtime=0))
