"""What holds for every resource of v2, tried on cases and approvals."""

import re

from django.db import OperationalError
from django.test import Client

from dmp.api.endpoints import endpoints
from dmp.api.schema import description
from dmp.approvals import services
from dmp.approvals.models import Approval
from tests.v2 import V2
from tests.world import token_for

CASES, APPROVALS = "books/live/cases/", "books/live/approvals/"
XEN = {"member": "XEN", "grounds": "Unpaid", "regulator_notice": "Told"}


def causes(error):
    return {each["field"]: each["cause"] for each in error["problems"]}


def test_a_step_under_four_eyes_acts_once_however_often_it_is_sent(book):
    manager, approver = V2("manager"), V2("approver")
    asked = manager.post(CASES, 202, key="a", **XEN)
    assert (asked["state"], asked["result"]) == ("pending", None)
    assert asked["requested_at"] == "2026-03-03T10:00:00+01:00"
    assert manager.rows(CASES) == []
    approve = f"approvals/{asked['id']}/approve/"
    assert manager.post(approve, 403)["code"] == "forbidden"

    done = approver.post(approve, key="b")
    assert approver.post(approve, key="b") == done
    assert approver.post(approve, 409)["code"] == "refused"
    assert manager.post(CASES, 202, key="a", **XEN) == asked
    assert manager.post(CASES, 409, key="a", **XEN | {"member": "ASH"})["code"] == "key_reused"
    [case] = manager.rows(CASES, member="XEN")
    assert done["result"] == {"type": "case", "id": case["id"]}
    assert manager.get(f"cases/{case['id']}/") == case

    book.time_zone = "Asia/Tokyo"
    book.save()
    assert manager.get(f"cases/{case['id']}/")["effective_at"] == "2026-03-03T18:00:00+09:00"


def test_lists_are_filtered_and_paged_and_refuse_what_they_do_not_know(book):
    manager = V2("manager")
    ids = [manager.post(CASES, **XEN | {"member": code})["id"] for code in ("ASH", "BAY", "COB")]
    first = manager.get(APPROVALS, limit=2, state="pending")
    manager.post(f"approvals/{ids[0]}/reject/", reason="Paid after all")
    rest = manager.get(APPROVALS, limit=2, state="pending", cursor=first["next_cursor"])
    assert [each["id"] for each in first["results"] + rest["results"]] == ids
    assert rest["next_cursor"] is None
    assert [each["reason"] for each in manager.rows(APPROVALS, state="rejected")] == [
        "Paid after all"
    ]
    assert manager.rows(APPROVALS, case_id=10**30) == []
    for query in (
        {"colour": "red"},
        {"state": "lost"},
        {"state": ["pending", "rejected"]},
        {"kind": ""},
        {"kind": "a\0"},
        {"case_id": "1.5"},
        {"limit": 0},
        {"cursor": "nonsense"},
        {"format": "api"},
    ):
        assert causes(manager.get(APPROVALS, 400, **query)).keys() == query.keys()
    assert "cursor" in causes(manager.get(CASES, 400, cursor=first["next_cursor"]))
    assert causes(manager.get(f"approvals/{ids[0]}/", 400, limit=1)) == {"limit": "unknown key"}


def test_every_failure_has_one_shape_and_a_code(book, monkeypatch):
    manager = V2("manager")
    client, url = manager.client, f"/api/v2/{CASES}"
    asked = manager.post(CASES, **XEN)
    reader = V2("manager", token_for("manager", "read"))
    failures = [
        (Client().get(url), 401, "not_authenticated"),
        (V2("", "dmp_unknown").client.get(url), 401, "not_authenticated"),
        (V2("ash").client.get(url), 403, "forbidden"),
        (V2("auditor").client.post(url), 403, "forbidden"),
        (reader.client.post(url), 403, "out_of_scope"),
        (client.get("/api/v2/cases/x/", headers={"Accept": "text/html"}), 404, "not_found"),
        (client.get("/api/v2/nothing/"), 404, "not_found"),
        (client.post(url.rstrip("/")), 404, "not_found"),
        (client.delete(url), 405, "method_not_allowed"),
        (client.post(f"/api/v2/{APPROVALS}"), 405, "method_not_allowed"),
        (client.post(url, "{", "application/json"), 400, "malformed"),
        (client.post(url, "[]", "application/json"), 400, "invalid"),
        (client.post(url, "x", "text/plain"), 415, "unsupported_media_type"),
    ]
    client.raise_request_exception = False
    for error, *expected in ((KeyError, 500, "failed"), (OperationalError, 503, "unavailable")):
        monkeypatch.setattr(services, "approve", lambda *_, error=error: _fail(error))
        failures.append((client.post(f"/api/v2/approvals/{asked['id']}/approve/"), *expected))
    for response, *expected in failures:
        assert [response.status_code, response.json()["code"]] == expected

    wrong = {"member": "XEN", "grounds": " ", "effective_at": "2026-03-03T09:00", "colour": 1}
    assert causes(manager.post(CASES, 400, **wrong)).keys() == {
        "grounds",
        "regulator_notice",
        "effective_at",
        "colour",
    }
    assert "colour" in causes(manager.post(f"approvals/{asked['id']}/approve/", 400, colour=1))
    assert Approval.objects.get().state == "pending"
    assert "books/BOOK/members/" in manager.get("members/", 404)["detail"]


def _fail(error):
    raise error


def test_the_schema_needs_no_sign_in_and_names_everything(db):
    assert Client().get("/api/v2/schema/").json() == description()
    assert b"/api/v2/schema/" in Client().get("/api/v2/docs/?script=").content
    # Two classes of one name would be told apart by their modules, and so renamed by any move.
    names = description()["components"]["schemas"]
    assert [name for name in names if not re.fullmatch("[A-Z][A-Za-z0-9]+", name)] == []
    for name, own in names.items():
        assert all(isinstance(code, str) for code in own.get("enum", ())), name
        for key, each in own.get("properties", {}).items():
            assert each.get("additionalProperties") is not True, (name, key)


def test_every_list_has_a_cursor():
    reads = (each for each in endpoints.values() if each.method == "GET")
    keys = {each.name: getattr(each.answer, "model_fields", {}) for each in reads}
    assert [n for n, own in keys.items() if "results" in own and "next_cursor" not in own] == []
