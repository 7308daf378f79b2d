"""`/api/v2/` keeps every route, field, type and code that a release described.

To record a release, run this file on it with `RECORD_V2=VERSION`.
"""

import gzip
import json
import os
from pathlib import Path

import pytest

from dmp.api.schema import description

HERE = Path(__file__).parent
PROSE = {"description", "summary", "title", "info", "examples", "tags"}


def breaks(then, now, path=""):
    """A later description may only add to an earlier one, and may require no more of a caller."""
    if isinstance(then, dict) and isinstance(now, dict):
        for key, old in then.items():
            if key not in PROSE or path.endswith("/properties"):
                yield from breaks(old, now.get(key), f"{path}/{key}")
    elif isinstance(then, list) and isinstance(now, list):
        lost = (old for old in then if all(any(breaks(old, new)) for new in now))
        yield from (f"{path} has lost {old}" for old in lost)
    elif then != now:
        yield f"{path} was {then}, and is {now}"


def required_of_callers(schema):
    bodies = (
        media["schema"].get("$ref", "").rpartition("/")[2]
        for methods in schema["paths"].values()
        for operation in methods.values()
        for media in operation.get("requestBody", {}).get("content", {}).values()
    )
    shapes = schema["components"]["schemas"]
    return {name: {*shapes[name].get("required", ())} for name in bodies if name}


@pytest.mark.parametrize("kept", sorted(HERE.glob("*/v2.json.gz")), ids=lambda p: p.parent.name)
def test_the_schema_has_only_grown(kept):
    then, now = json.loads(gzip.decompress(kept.read_bytes())), description()
    assert not list(breaks(then, now))
    required = required_of_callers(now)
    assert not [name for name, old in required_of_callers(then).items() if required[name] - old]


def test_a_lost_field_or_code_is_a_break_and_a_new_one_is_not():
    then = {"properties": {"title": {"enum": ["open"], "description": "Old words"}}}
    assert not list(breaks(then, {"properties": {"title": {"enum": ["new", "open"]}, "more": {}}}))
    assert list(breaks(then, {"properties": {"title": {"enum": ["new"]}}})) == [
        "/properties/title/enum has lost open"
    ]
    assert list(breaks(then, {"properties": {}}))


if version := os.environ.get("RECORD_V2"):

    def test_record():
        with gzip.open(HERE / version / "v2.json.gz", "xt") as kept:
            json.dump(description(), kept, sort_keys=True)
