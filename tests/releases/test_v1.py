"""`/api/v1/` keeps every route, argument, key and kind of value that a release had, for each role.

To record a release, run this file on it with `RECORD_V1=VERSION`.
"""

import gzip
import json
import os
from pathlib import Path

import pytest

from dmp.web.doors import Operation, doors
from tests.releases.shapes import breaks
from tests.releases.tour import ROLES, Tour

HERE = Path(__file__).parent
# What a release got wrong: an unpaid invoice's `paid` was a button, and read as true.
CORRECTED = {"invoices.results[].paid": "boolean time"}
each_release = pytest.mark.parametrize(
    "kept", sorted(HERE.glob("*/v1.json.gz")), ids=lambda path: path.parent.name
)


def requests():
    """Who may call each route, and what each argument takes."""
    return {
        f"{'POST' if issubclass(door, Operation) else 'GET'} {door.route}": {
            "who": sorted(door.who),
            "token_scope": getattr(door, "token_scope", "read"),
            "arguments": {
                name: {
                    "required": field.required and field.initial is None,
                    "choices": sorted(str(key) for key, _ in getattr(field, "_choices", ())),
                }
                for name, field in getattr(door, "base_fields", {}).items()
            },
        }
        for door in doors.values()
        if door.in_api
    }


def request_breaks(then, now):
    if not {*then["who"]} <= {*now["who"]} or then["token_scope"] != now["token_scope"]:
        yield "is for fewer callers"
    for name, argument in now["arguments"].items():
        if argument["required"] and not then["arguments"].get(name, {}).get("required"):
            yield f"now requires {name}"
    for name, argument in then["arguments"].items():
        if name not in now["arguments"]:
            yield f"no longer takes {name}"
        elif (offered := now["arguments"][name]["choices"]) and {*argument["choices"]} - {*offered}:
            yield f"takes fewer values for {name}"


def corrected(then):
    kept = {p: kinds for p, kinds in then.items() if p.rpartition(".")[0] not in CORRECTED}
    return kept | {path: kinds for path, kinds in CORRECTED.items() if path in then}


@each_release
def test_every_route_takes_what_it_took(kept):
    now = requests()
    assert not [
        f"{route} {fault}"
        for route, then in json.loads(gzip.decompress(kept.read_bytes()))["requests"].items()
        for fault in (request_breaks(then, now[route]) if route in now else ["is gone"])
    ]


@pytest.mark.long
@each_release
def test_every_answer_keeps_its_keys_and_kinds_for_each_role(kept, default):
    recorded = json.loads(gzip.decompress(kept.read_bytes()))["answers"]
    tour = Tour(default, recorded)
    now = tour.run()
    faults = [
        f"{route} as {role}: {fault}"
        for route, roles in recorded.items()
        for role, then in roles.items()
        for fault in (
            breaks(corrected(then), now[route][role])
            if role in now.get(route, {})
            else [f"no longer answers: {tour.refusals.get((route, role))}"]
        )
    ]
    assert not faults, "\n".join(faults)


def test_a_lost_key_or_another_kind_of_value_is_a_break():
    then = {"paid": "boolean", "due": "date null", "note": "null"}
    assert not list(breaks(then, {"paid": "boolean", "due": "date", "note": "text", "new": "text"}))
    assert list(breaks(then, {"paid": "boolean object", "note": "null"})) == [
        "paid was boolean, and is now also object",
        "due is gone",
    ]


if version := os.environ.get("RECORD_V1"):

    def test_record(default):
        routes = requests()
        members = [role for role in ROLES if role not in ("staff", "auditor")]
        roles = {"staff": ["staff"], "auditor": ["auditor"], "member": members}
        tour = Tour(
            default, {n: [r for k in e["who"] for r in roles[k]] for n, e in routes.items()}
        )
        answers = tour.run()
        for name in sorted({*routes} - {*answers}):
            print("Never answered:", name, *(v for k, v in tour.refusals.items() if k[0] == name))
        with gzip.open(HERE / version / "v1.json.gz", "xt") as kept:
            json.dump({"requests": routes, "answers": answers}, kept, sort_keys=True)
