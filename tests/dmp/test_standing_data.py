"""Standing data by file and in the admin: nothing is merged, doubled or reset without a word."""

import io
from importlib import import_module

import pytest
import xlsxwriter
from django.apps import apps

from dmp.approvals.followers import Follower, followers
from dmp.approvals.models import Approval
from dmp.approvals.records import RecordChange
from dmp.approvals.services import propose
from dmp.core.errors import Refused
from dmp.members.models import Activity, Contribution, Licence, Margin
from dmp.notices.models import Mail
from dmp.users.models import User
from tests.dmp.test_imports import admin, upload  # noqa: F401
from tests.world import Api, add_business
from waterfall.models import Leaver

USERS = "username,name,email,kind,member,role\n"


def send(staff, kind, text, status=200, **options):
    return upload(staff, kind, text.encode(), status, **options)


def faults(staff, kind, text):
    return [(each["row"], each["field"]) for each in send(staff, kind, text, 400)["problems"]]


def approve(staff):
    """Gives what the approver read."""
    request = Approval.objects.get(state="pending")
    staff.second.post(request, "approve/")
    return "\n".join(request.preview)


def licences(code):
    return set(Licence.objects.filter(member__code=code).values_list("group__code", flat=True))


@pytest.mark.parametrize(
    ("second", "field"),
    [
        ("pat,Other,,,BAY,bidder", "name"),
        ("pat,,other@bay.example,,BAY,bidder", "email"),
        ("pat,One,corrected@ash.example,,ASH,deputy", "email"),
        ("pat,,,staff,,", "kind"),
        ("PAT,Other,other@bay.example,,BAY,bidder", "username"),
    ],
)
def test_the_rows_of_one_user_name_must_agree(staff, second, field):
    text = f"{USERS}pat,One,one@ash.example,member,ASH,bidder\n{second}"
    assert faults(staff, "users", text) == [(3, field)]


def test_a_stored_user_name_is_not_handed_to_someone_at_another_firm(staff):
    text = f"{USERS}ash,Other,other@bay.example,,BAY,bidder"
    assert faults(staff, "users", text) == [(2, "username")]


def test_one_login_for_two_firms_is_put_to_the_approver(staff):
    send(staff, "users", f"{USERS}ash,,,,BAY,bidder")
    read = approve(staff)
    assert "will act for BAY as well as for ASH" in read
    assert "which stay: ash as Bidder of ASH" in read


def test_an_empty_cell_keeps_a_users_kind_address_and_phone(staff):
    User.objects.get(username="ash").roles.update(phone="123")
    text = "username,email,kind,member,role,phone\nauditor,,,,,\nmanager,,,,,\nash,,,ASH,bidder,"
    send(staff, "users", text)
    assert approve(staff) == "The file changes nothing."
    assert User.objects.get(username="manager").kind == "staff"


def test_details_count_in_whichever_row_they_stand(staff):
    text = "ash,,,,ASH,bidder\nash,,new@ash.example,,ASH,deputy\nauditor,,,,,\nauditor,,,staff,,"
    send(staff, "users", USERS + text)
    assert "email ash@firm.example becomes new@ash.example" in approve(staff)
    assert User.objects.get(username="ash").email == "new@ash.example"
    assert User.objects.get(username="auditor").kind == "staff"


def test_a_firm_corrects_an_address_only_until_the_login_is_in_use(book):
    firm, lead = book.members.get(code="ASH"), Api("ash-lead")
    for email in ("typo@ash.example", "right@ash.example"):
        lead.post(firm, "roles/", username="new", email=email)
    assert User.objects.get(username="new").email == "right@ash.example"
    assert Mail.objects.filter(to__username="new", with_password_link=True).count() == 2
    assert "on record" in lead.refused(firm, "roles/", 400, username="ash", email="x@ash.example")


def test_a_default_never_replaces_a_stored_value(book, staff):
    send(staff, "licences", "member,group,can_process\nASH,PEQ01,no")
    send(staff, "licences", "member,group,can_process\nASH,PEQ01, \nASH,PFI01,")
    held = Licence.objects.filter(member__code="ASH").values_list("group__code", "can_process")
    assert dict(held) == {"PEQ01": False, "PFI01": True}
    send(staff, "issuers", "name,issuer_group\nExample Bank,IG4")
    send(staff, "issuers", "name,issuer_group\nExample Bank,")
    assert book.issuers.get().issuer_group == "IG4"


@pytest.mark.parametrize(
    ("columns", "cells", "kept"),
    [("", "", (70, 9)), (",volume,margin", ",,", (70, 9)), (",volume,margin", ",0,0", (0, 0))],
)
def test_activity_keeps_the_figures_that_a_file_does_not_give(staff, columns, cells, kept):
    head, row = "member,group,date,transactions", "DOG,PEQ01,2026-03-02"
    send(staff, "activity", f"{head},volume,margin\n{row},5,70,9")
    send(staff, "activity", f"{head}{columns}\n{row},6{cells}")
    stored = Activity.objects.get(member__code="DOG")
    assert (stored.transactions, stored.volume, stored.margin) == (6, *kept)


@pytest.mark.parametrize(
    ("kind", "text", "field"),
    [
        ("members", "code,name,type\nash,Ash,general", "code"),
        ("members", "code,name,type\nÄLV,A,general\nälv,A,general", "code"),
        (
            "members",
            "code,name,type,corporate_group\nA,A,general,G\nB,B,general,g",
            "corporate_group",
        ),
        ("groups", "code,name,holding_days\npeq01,Equity,3", "code"),
        ("splits", "group,name,holding_days\nPEQ01,Part,3\nPEQ01,part,3", "name"),
        ("accounts", "member,code,kind\nASH,house,house", "code"),
        ("users", "username\nAsh", "username"),
        ("margins", "member,group,cluster,amount\nASH,PFI01,EUR,1\nBAY,PFI01,eur,1", "cluster"),
        (
            "activity",
            "member,group,cluster,date,transactions\nASH,PFI01,EUR,2026-03-02,1\n"
            "BAY,PFI01,eur,2026-03-02,1",
            "cluster",
        ),
        ("products", "code,group,currency,multiplier,margining\nfut,PEQ01,EUR,10,futures", "code"),
    ],
)
def test_a_code_in_another_case_is_no_second_record(staff, kind, text, field):
    [problem] = send(staff, kind, text, 400)["problems"]
    assert problem["field"] == field
    assert "differs only in case" in problem["cause"]


def test_the_admin_refuses_a_code_in_another_case(book, admin):  # noqa: F811
    ash = book.members.get(code="ASH")
    for model, body in (
        ("member", {"book": book.pk, "code": "ash", "name": "Ash", "type": "general"}),
        ("liquidationgroup", {"book": book.pk, "code": "peq01", "name": "E", "holding_days": 3}),
        ("account", {"member": ash.pk, "code": "house", "kind": "house"}),
    ):
        assert b"differs only in case" in admin.post(f"/admin/members/{model}/add/", body).content


def test_codes_already_stored_in_two_cases_can_be_edited(book, staff):
    book.members.create(code="ash", name="Twin")
    send(staff, "members", "code,name,type\nash,Unused,client")
    assert book.members.get(code="ash").name == "Unused"


@pytest.mark.parametrize(
    ("cell", "left"), [("PFI01", {"PFI01"}), ("none", set()), ("", {"PEQ01", "PFI01"})]
)
def test_a_members_list_of_licences_replaces_the_stored_one(book, staff, cell, left):
    add_business(book, "PFI01")
    sent = staff.get(send(staff, "members", f"code,name,type,licences\nASH,Ash,general,{cell}"))
    assert (licences("ASH"), licences("BAY")) == (left, {"PEQ01", "PFI01"})
    assert ("Withdraw the licence of ASH in PEQ01" if cell else "keeps its licences") in str(sent)


def test_a_licences_file_names_what_stays_and_can_withdraw(book, staff):
    sent = send(staff, "licences", "member,group,withdrawn\nASH,PEQ01,yes\nBAY,PEQ01,")
    assert (licences("ASH"), licences("BAY")) == (set(), {"PEQ01"})
    assert "COB in PEQ01; DOG in PEQ01; XEN in PEQ01" in staff.get(sent)["worth_checking"][0]


def test_the_approver_reads_what_a_workbook_left_unread(staff):
    content = io.BytesIO()
    with xlsxwriter.Workbook(content) as workbook:
        sheet = workbook.add_worksheet("March")
        sheet.write_row(0, 0, ["In thousands"])
        sheet.write_row(1, 0, ["member", "", "amount (EUR)", "top-up"])
        sheet.write_row(2, 0, ["ASH", "draft", 1500, 7])
        workbook.add_worksheet("Corrections").write(0, 0, "BAY pays more")
        workbook.add_worksheet("Blank")
        workbook.add_worksheet("Old").hide()
    upload(staff, "contributions", content.getvalue(), reason="Monthly sizing")
    assert approve(staff).splitlines()[:4] == [
        "Reason: Monthly sizing",
        "Columns not read: top-up, column 2 (no heading).",
        "Sheets not read: Corrections, Old (hidden).",
        'Row 1 is above the header, and was not read: "In thousands".',
    ]


def test_a_file_is_not_approved_over_a_value_that_has_changed_since(staff):
    send(staff, "margins", "member,group,amount\nASH,PEQ01,5")
    Margin.objects.filter(account__member__code="ASH").update(amount=7)
    assert "changed" in staff.second.refused(Approval.objects.get(), "approve/")


def test_the_approver_reads_old_and_new_amounts_and_what_a_deletion_takes(book, staff):
    margin, by = (
        Margin.objects.get(account__member__code="ASH"),
        User.objects.get(username="manager"),
    )
    propose(by, RecordChange.of(book, margin, {"amount": "200000"}, "Model change"))
    assert approve(staff).splitlines()[1:] == [
        "Reason: Model change",
        "Amount: EUR 500,000.00 becomes EUR 200,000.00, which is EUR 300,000.00 less",
    ]
    propose(by, RecordChange.of(book, margin, None))
    assert "Amount was EUR 200,000.00" in approve(staff)


def test_the_admin_passes_on_a_reason_and_logs_old_values(book, staff, admin):  # noqa: F811
    ash = book.members.get(code="ASH")
    url = f"/admin/members/contribution/{ash.contribution.pk}/change/"
    assert b'name="reason"' in admin.get(url).content
    admin.post(url, {"amount": "6", "reason": "Paid back"})
    assert "Reason: Paid back" in approve(staff)
    body = {"book": book.pk, "name": "Renamed", "type": "general"}
    admin.post(f"/admin/members/member/{ash.pk}/change/", body)
    assert book.events.first().text.endswith("name = Renamed (was Ash Example)")


def test_an_app_follows_a_change_by_file_and_in_the_admin(staff, admin, monkeypatch):  # noqa: F811
    class Watcher(Follower):
        model = Contribution

        def describe(self, before, after):
            if not after.amount:
                raise Refused("Not while a call is open.")
            return [f"Watched from {before.amount:.0f}."]

        def follow(self, by, before, after):
            Licence.objects.filter(member=after.member).delete()

    monkeypatch.setitem(followers._entries, "watcher", Watcher())
    assert faults(staff, "contributions", "member,amount\nASH,0") == [(2, "")]
    send(staff, "contributions", "member,amount\nASH,5")
    assert licences("ASH")
    assert "Watched from 1000000." in approve(staff)
    key = Contribution.objects.get(member__code="BAY").pk
    admin.post(f"/admin/members/contribution/{key}/change/", {"amount": "6"})
    assert "Watched from 1000000." in approve(staff)
    assert licences("ASH") == licences("BAY") == set()


def test_a_member_that_has_left_is_off_the_lists(book, staff, clock):
    dog = book.members.get(code="DOG")
    staff.post(dog, "resign/")
    assert dog in book.members.current()
    staff.post(dog, "flat/", flat_on=str(book.today()))
    assert dog not in book.members.current()
    assert dog in book.members.liable_on(book.today())
    assert "DOG" not in {row["where"] for row in staff.table("/books/live/readiness/", "gaps")}
    assert faults(staff, "contributions", "member,amount\nDOG,2000000") == [(2, "amount")]
    clock.skip(days=1)
    assert dog not in book.members.liable_on(book.today())


def test_the_upgrade_marks_those_that_had_left(book):
    today = book.today()
    Leaver.objects.bulk_create(
        Leaver(member=book.members.get(code=code), resigned_on=today, flat_on=flat_on)
        for code, flat_on in (("DOG", today), ("COB", None))
    )
    import_module("waterfall.migrations.0002_members_that_left").mark_members(apps, None)
    assert [each.code for each in book.members.current()] == ["ASH", "BAY", "COB", "XEN"]
