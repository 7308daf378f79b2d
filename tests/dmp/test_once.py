"""Every write can be sent twice."""

import re

import pytest
from django.core.files.uploadedfile import SimpleUploadedFile

from auctions.models import Submission
from dmp.approvals.models import Approval
from dmp.cases.models import Trade
from dmp.files.models import Upload
from dmp.members.models import LiquidationGroup
from dmp.users.models import ApiToken
from dmp.web.models import UsedKey
from tests.flows import ladder
from tests.pages import Browser
from tests.world import Api

EXPENSE = {"amount": "100", "currency": "EUR", "reason": "Counsel"}


def keyed(name, key="first"):
    api = Api(name)
    api.headers["Idempotency-Key"] = key
    return api


def test_a_repeat_gets_the_first_answer_and_other_content_is_refused(default):
    api, group = keyed("manager"), default.group()
    first = api.post(group, "expenses/", **EXPENSE)
    again = api.send(api.path(group) + "expenses/", dict(reversed(EXPENSE.items())))
    assert (again.json(), again["Idempotent-Replayed"]) == (first, "true")
    assert "another request" in api.refused(group, "expenses/", **EXPENSE | {"amount": "101"})
    assert "another request" in api.refused(default.case, "cash/results/")
    assert Trade.objects.count() == 1


def test_a_key_is_its_users_own_and_a_write_without_one_always_acts(default, staff):
    for api in (keyed("manager"), keyed("approver"), staff, staff):
        api.post(default.group(), "expenses/", **EXPENSE)
    assert Trade.objects.count() == 4


def test_a_refusal_leaves_the_key_free(default):
    api = keyed("manager")
    api.refused(default.group(), "expenses/", status=400, **EXPENSE | {"amount": "0.001"})
    api.post(default.group(), "expenses/", **EXPENSE)
    assert Trade.objects.count() == 1


@pytest.mark.parametrize("key", ["", "x" * 256, "schlüssel"])
def test_a_bad_key_is_named(default, key):
    refusal = keyed("manager", key).refused(default.group(), "expenses/", status=400, **EXPENSE)
    assert refusal.startswith("Idempotency-Key: must be")


def test_a_repeat_is_answered_although_the_step_is_no_longer_possible(staff):
    body = {"member": "XEN", "grounds": "Unpaid", "regulator_notice": "Told"}
    request, approver = staff.post("/books/live/defaults/", **body), keyed("approver")
    assert approver.post(request, "approve/") == approver.post(request, "approve/")


def test_a_file_counts_by_its_content(book):
    api = keyed("manager")

    def upload(code):
        file = SimpleUploadedFile("m.csv", f"code,name,type\n{code},Firm,general".encode())
        url = "/api/v1/books/live/imports/members/"
        return api.client.post(url, {"file": file}, headers=api.headers).status_code

    before = Upload.objects.count()
    assert [upload("YEW"), upload("YEW"), upload("ZED")] == [200, 200, 409]
    assert Upload.objects.count() == before + 1


def test_a_repeated_bid_has_one_receipt_and_its_stored_answer_is_sealed(default):
    default.open()
    api, invitation = keyed("ash"), default.invitation("ash")
    answers = [api.post(invitation, "bids/", lines=ladder((4, -31337, 11337))) for _ in range(2)]
    assert answers[0] == answers[1] and "-31337" in str(answers[0])
    assert Submission.objects.count() == 1
    assert "-31337" not in str(list(UsedKey.objects.values()))


def test_a_double_click_books_once_and_a_changed_form_asks_again(default):
    form = Browser("manager").form(default.group(), "expenses/")
    first, second = form.send(**EXPENSE), form.send(**EXPENSE)
    assert first["Location"] == second["Location"]
    changed = form.send(409, **EXPENSE | {"amount": "200"})
    assert "already sent with other values" in changed.text
    assert Trade.objects.count() == 1
    form.then(changed).send(**EXPENSE | {"amount": "200"})
    assert [trade.minor for trade in Trade.objects.all()] == [-100_00, -200_00]


def test_a_secret_is_made_once_and_never_stored(book):
    form, values = Browser("manager").form("/account/tokens/"), {"name": "Feed", "scope": "read"}
    assert re.search(r"dmp_[\w-]{40}", form.send(200, days=5, **values).text)
    assert "shown only once" in form.send(409, days=5, **values).text
    assert ApiToken.objects.filter(name="Feed").count() == 1


def test_an_admin_form_acts_once(book):
    group = book.groups.get(code="PEQ01")
    form = Browser("manager").form(f"/admin/members/liquidationgroup/{group.pk}/change/")
    values = {"book": book.pk, "name": "Shares", "holding_days": 3}
    form.send(**values)
    LiquidationGroup.objects.filter(pk=group.pk).update(name="Renamed since")
    form.send(**values)
    assert book.groups.get(code="PEQ01").name == "Renamed since"


@pytest.mark.parametrize("by_api", [True, False])
def test_a_request_from_before_an_upgrade_is_described_afresh_once(staff, by_api):
    body = {"member": "XEN", "grounds": "Unpaid", "regulator_notice": "Told"}
    request = staff.post("/books/live/defaults/", **body)
    Approval.objects.update(preview=["In older words."], in_earlier_words=True)
    if by_api:
        assert "Grounds: Unpaid" in staff.second.post(request, "approve/")["warnings"]
    else:
        form = Browser("approver").form(request, "approve/")
        assert "Grounds: Unpaid" in form.send(409).text
        form.send()
    assert staff.get(request)["state"] == "approved"
