"""The keys of a JSON answer and the kinds of their values, and what a later answer has lost."""

import re
from collections import defaultdict

# Under these keys stand codes of members, groups or accounts, or a document with its own tests.
FREE_FORM = ("input", "result", "document", "receipt", "commitment", "head", "secret")
TEXT_KINDS = {
    "time": r"\d{4}-\d\d-\d\dT.*",
    "date": r"\d{4}-\d\d-\d\d",
}


def kind_of(value):
    if isinstance(value, str):
        return next((k for k, form in TEXT_KINDS.items() if re.fullmatch(form, value)), "text")
    names = {bool: "boolean", int: "number", float: "number", dict: "object", list: "list"}
    return names.get(type(value), "null")


def paths(value, path=""):
    yield path, kind_of(value)
    if isinstance(value, dict) and path.rpartition(".")[2] not in FREE_FORM:
        for key, inner in value.items():
            yield from paths(inner, f"{path}.{key}".lstrip("."))
    elif isinstance(value, list):
        for inner in value:
            yield from paths(inner, f"{path}[]")


class Shapes:
    """By route and role: the kinds seen at each path, over many answers."""

    def __init__(self):
        self.kinds = defaultdict(lambda: defaultdict(lambda: defaultdict(set)))

    def add(self, route, role, answer):
        for path, kind in paths(answer):
            self.kinds[route][role][path].add(kind)

    def as_json(self):
        return {
            route: {
                role: {path: " ".join(sorted(kinds)) for path, kinds in sorted(own.items()) if path}
                for role, own in sorted(roles.items())
            }
            for route, roles in sorted(self.kinds.items())
        }


def breaks(then, now):
    """Of one route and role. A value may be null, and one that was only null may be anything."""
    for path, kinds in then.items():
        known = set(kinds.split()) - {"null"}
        if path not in now:
            yield f"{path} is gone"
        elif known and (new := set(now[path].split()) - known - {"null"}):
            yield f"{path} was {kinds}, and is now also {' '.join(sorted(new))}"
