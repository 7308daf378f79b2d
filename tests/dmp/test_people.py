"""Users and roles: who may give access, and that taking it away holds."""

import pytest

from dmp.approvals.models import Approval
from dmp.books.models import Book
from dmp.members.models import Role
from dmp.users.models import User
from tests.pages import Browser
from tests.world import Api, add_user

USERS = "/books/live/imports/users/"


def import_users(staff, text):
    upload = staff.post(USERS, text=text, save=True)
    staff.second.post(Approval.objects.first(), "approve/")
    return upload


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("username,kind\nash,staff", "Remove the user's roles"),
        ("username,kind,email\nthird,staff,MANAGER@firm.example", "Another user has this address"),
        ("username,kind\nManager,staff", "name is taken"),
        ("username,kind\nsim.2.approver,staff", "name is taken"),
    ],
)
def test_an_import_makes_no_bidding_staff_and_no_double(staff, text, cause):
    assert cause in staff.refused(USERS, status=400, text=text)


def test_a_bidder_named_meanwhile_is_not_promoted_to_staff(staff):
    user = add_user("newcomer")
    change = {"email": user.email, "kind": "staff", "is_active": "on"}
    Browser("manager").client.post(f"/admin/users/user/{user.pk}/change/", change)
    add_user("newcomer", firm="ASH")
    assert "roles" in staff.second.refused(Approval.objects.get(), "approve/")


def test_an_import_keeps_what_its_columns_leave_out(book, staff):
    import_users(staff, "username,name\nauditor,Audrey")
    auditor = User.objects.get(username="auditor")
    assert (auditor.name, auditor.kind, auditor.email) == (
        "Audrey",
        "auditor",
        "auditor@firm.example",
    )
    for text in (
        "code,name,type,corporate_group\nASH,Ash,general,Trees",
        "code,name,type\nASH,Ash,general",
    ):
        staff.post("/books/live/imports/members/", text=text, save=True)
    assert book.members.get(code="ASH").corporate_group == "Trees"


def test_the_approver_is_told_who_knows_a_new_password(staff):
    new = {"username": "third", "kind": "member", "new_password": "a long new password"}
    Browser("manager").client.post("/admin/users/user/add/", new)
    assert "chosen by the requester" in str(staff.get(Approval.objects.get())["what_this_does"])


def test_revoked_sessions_and_tokens_do_not_come_back_with_their_user(staff):
    page = Browser("ash").client
    api = Api("ash")
    staff.approved("/account/revoke-access/", username="ash")
    [row] = staff.table("/books/live/users/", "users", "?users.q=ash@")
    assert "Revoked" in str(row["access"])
    import_users(staff, "username,active\nash,yes")
    assert User.objects.get(username="ash").is_active
    api.get("/books/live/", status=401)
    assert page.get("/books/live/").url.startswith("/sign-in/?")


def test_a_request_falls_with_the_staff_member_who_made_it(staff):
    request = staff.post("/account/reset-second-factor/", username="ash")
    staff.approved("/account/revoke-access/", username="manager")
    assert "no longer on the staff" in staff.second.refused(request, "approve/")


@pytest.mark.parametrize("by_staff", [False, True])
def test_a_removed_bidder_also_leaves_the_drills_and_can_be_brought_back(book, staff, by_staff):
    drill = Book.objects.create(slug="drill-1", title="A drill")
    ash = User.objects.get(username="ash")
    role = ash.roles.get()
    drill.members.create(code="ASH", name="A copy").roles.create(user=ash, kind="bidder")
    token = Api("ash")
    if by_staff:
        staff.approved(f"/roles/{role.pk}/ask-to-revoke/")
    else:
        Api("ash-lead").post(f"/roles/{role.pk}/revoke/")
    token.get("/books/", status=401)
    assert Api("ash").table("/books/", "books") == []
    Api("ash-lead").post(role.member, "roles/", 400, username="ash", email="other@firm.example")
    Api("ash-lead").post(role.member, "roles/", username="ash", email=ash.email)
    Api("ash").get("/books/live/")


@pytest.mark.parametrize(
    "person",
    [
        {"username": "sim.2.BAY", "email": "new@firm.example"},
        {"username": "new", "email": "manager@firm.example"},
        {"username": "manager", "email": "manager@firm.example"},
        {"username": "bay", "email": "bay@firm.example"},
    ],
)
def test_a_firm_cannot_name_someone_elses_people(book, person):
    roles = Role.objects.count()
    Api("ash-lead").post(book.members.get(code="ASH"), "roles/", 400, **person)
    assert Role.objects.count() == roles


def test_a_business_manager_is_offered_only_what_it_may_do(book):
    add_user("boss", firm="ASH", role="business_manager", group="PFI01")
    firm = book.members.get(code="ASH")
    Api("boss").post(firm, "roles/", username="new", email="new@firm.example")
    assert Role.objects.get(user__username="new").group.code == "PFI01"
    assert [row["user"] for row in Api("boss").table(firm, "people") if row["action"]] == ["new"]


def test_a_signed_form_is_handed_in_recorded_under_four_eyes_and_ended(book, staff):
    firm = book.members.get(code="ASH")
    form = {
        "appoints": "BAY",
        "kind": "bidding_agent",
        "form_reference": "F/1",
        "signed_on": "2026-03-02",
    }
    Api("ash").post(firm, "forms/hand-in/", 403, **form)
    Api("ash-lead").post(firm, "forms/hand-in/", 400, **form | {"signed_on": "2027-01-01"})
    Api("ash-lead").post(firm, "forms/hand-in/", **form)
    request = staff.post(book.notices.get(member=None).url)
    assert not firm.appointments.exists()
    assert "Group: empty (Empty for every group.)" in staff.get(request)["what_this_does"]
    staff.second.post(request, "approve/")
    [recorded] = Api("ash-lead").table(firm, "signed_forms")
    Api("bay-lead").post(
        book.members.get(code="BAY"), "forms/end/", 400, appointment=recorded["id"]
    )
    Api("ash-lead").post(firm, "forms/end/", appointment=recorded["id"])
    assert not firm.appointments.exists()


def test_a_member_from_the_admin_takes_a_margin_and_shows_in_the_api(book, staff):
    member = {"book": book.pk, "code": "NEW", "name": "New Example", "type": "general"}
    Browser("manager").client.post("/admin/members/member/add/", member)
    staff.post("/books/live/imports/margins/", text="member,group,amount\nNEW,PEQ01,5", save=True)
    staff.second.post(Approval.objects.get(), "approve/")
    assert (
        staff.table("/books/live/accounts/", "margins", "?margins.q=NEW")[0]["margin"]["amount"]
        == "5.00"
    )
    assert "PEQ01" in [row["code"] for row in staff.table("/books/live/groups/", "groups")]


def test_readiness_names_who_could_not_act(book, staff):
    Api("ash-lead").post(
        book.members.get(code="ASH"), "roles/", username="new", email="n@firm.example"
    )
    gaps = {(row["gap"], row["where"]) for row in staff.table("/books/live/readiness/", "gaps")}
    assert {where for gap, where in gaps if gap == "Cannot sign in yet"} == {"ASH"}
    assert {"No mail server", "Too few staff", "No market advisor"} <= {gap for gap, _ in gaps}
