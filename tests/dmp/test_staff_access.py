"""Whoever asks for a staff user has no way to its password."""

import re

import pytest
from django.contrib.auth.hashers import make_password
from django.core import mail
from django_otp.plugins.otp_totp.models import TOTPDevice

from dmp.approvals.models import Approval
from dmp.approvals.records import RecordChange
from dmp.notices.delivery import password_path
from dmp.users.models import User
from tests.dmp.test_people import USERS, import_users
from tests.pages import Browser
from tests.world import PASSWORD, Api, add_user, work_off

TYPED = "a long typed password"
THIRD = {"username": "third", "email": "third@firm.example", "is_active": "on"}


def ask(user=None, **fields):
    url = f"/admin/users/user/{user.pk}/change/" if user else "/admin/users/user/add/"
    return Browser("manager").client.post(url, fields, follow=True).content.decode()


def approve(staff):
    return staff.second.post(Approval.objects.first(), "approve/")


def third():
    return User.objects.get(username="third")


@pytest.mark.parametrize("kind", ["staff", "auditor"])
def test_a_typed_password_is_dropped_and_the_user_chooses_one(book, staff, client, settings, kind):
    settings.SENDS_MAIL = True
    assert "is not used" in ask(**THIRD, kind=kind, new_password=TYPED)
    approve(staff)
    assert not third().has_password
    answer = staff.post("/books/live/invitations/", username="third")
    work_off(book)
    assert mail.outbox[-1].to == [THIRD["email"]]
    link = re.search(r"/sign-in/reset/\S+", mail.outbox[-1].body)[0]
    seen = [answer, staff.get("/books/live/outbox/"), staff.get("/books/live/audit/")]
    assert link not in str(seen)
    client.post(client.get(link).url, dict.fromkeys(("new_password1", "new_password2"), PASSWORD))
    assert third().check_password(PASSWORD)


def test_a_colleagues_password_cannot_be_replaced(staff):
    user = add_user("third", "staff")
    assert "is not used" in ask(user, **THIRD, kind="staff", new_password=TYPED)
    assert not Approval.objects.exists()


@pytest.mark.parametrize("by_import", [False, True])
@pytest.mark.parametrize(
    ("kind", "active"), [("member", True), ("auditor", True), ("staff", False)]
)
def test_whoever_joins_the_staff_starts_afresh(staff, client, by_import, kind, active):
    add_user("third", kind)
    User.objects.filter(username="third").update(is_active=active)
    TOTPDevice.objects.create(user=third())
    earlier_link, api = password_path(third()), Api("third")
    if by_import:
        import_users(staff, "username,kind,active\nthird,staff,yes")
    else:
        ask(third(), **THIRD, kind="staff", new_password=TYPED)
        assert "starts afresh" in str(Approval.objects.get().preview)
        approve(staff)
    assert (third().manages_defaults, third().has_password) == (True, False)
    assert not TOTPDevice.objects.exists()
    api.get("/books/live/", status=401)
    assert b"has expired" in client.get(earlier_link).content


def test_a_preview_and_a_new_name_leave_the_password_alone(staff):
    staff.post(USERS, text="username,kind\nauditor,staff")
    import_users(staff, "username,name\nauditor,Audrey")
    assert User.objects.get(username="auditor").check_password(PASSWORD)


@pytest.mark.parametrize("username", ["third", "approver"])
def test_the_requesters_mailbox_is_refused_under_another_spelling(staff, username):
    text = f"username,kind,email\n{username},staff,Manager+other@firm.example"
    assert "mailbox of manager" in staff.refused(USERS, status=400, text=text)


def test_the_approver_is_warned_of_an_outside_address_and_the_operator_can_forbid_it(
    staff, settings
):
    ask(User.objects.get(username="approver"), email="a@home.example", kind="staff", is_active="on")
    preview = str(Approval.objects.get().preview)
    assert "Whoever reads mail to a@home.example" in preview
    assert "No present staff member has an address at home.example" in preview
    settings.STAFF_MAIL_DOMAINS = ["firm.example"]
    assert "must be at firm.example" in staff.second.refused(Approval.objects.get(), "approve/")


def earlier_request(book, user, changes, **state):
    """As 0.1.0 stored it."""
    change = RecordChange.of(book, user, changes | {"password": make_password(TYPED)})
    return book.approvals.create(
        kind=change.kind,
        payload=change.payload(),
        preview=["Password: chosen by the requester, who could therefore sign in as this user"],
        in_earlier_words=True,
        requested_by=User.objects.get(username="manager"),
        requested_at=book.now(),
        **state,
    )


def test_a_request_left_waiting_by_the_last_release_sets_no_password(book, staff):
    earlier_request(book, User(), {"username": "third", "kind": "staff"})
    assert "Password: none" in str(approve(staff)["warnings"])
    assert not third().has_password
    earlier_request(book, User.objects.get(username="auditor"), {})
    assert "not used" in str(approve(staff)["warnings"])
    assert User.objects.get(username="auditor").check_password(PASSWORD)


def test_readiness_names_a_password_that_a_colleague_typed_earlier(book, staff):
    def gaps():
        return [
            row["where"] for row in staff.table("/books/live/readiness/", "gaps", "?gaps.q=typed")
        ]

    user = add_user("third", "staff")
    user.password = earlier_request(book, user, {}, state="approved").payload["changes"]["password"]
    user.save()
    assert gaps() == ["third"]
    user.set_password(PASSWORD)
    user.save()
    assert gaps() == []
