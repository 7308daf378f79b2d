import json
import logging
import re

import pytest
from django.core import mail
from django_otp.oath import totp
from django_otp.plugins.otp_totp.models import TOTPDevice

from dmp.config.logs import JsonLines
from dmp.console.sign_in import KnownUsersOnly
from dmp.users.models import ApiToken
from tests.world import PASSWORD, Api, add_user, token_for, work_off


def sign_in(client, name="manager", password=PASSWORD):
    return client.post("/sign-in/", {"username": name, "password": password})


def test_a_second_factor_guards_every_door_and_a_recovery_code_works_once(
    book, client, settings, clock
):
    settings.REQUIRE_SECOND_FACTOR = True
    sign_in(client)
    assert all(
        client.get(url).url.startswith("/sign-in/set-up/") for url in ("/admin/", "/books/live/")
    )
    assert client.get("/api/v1/books/live/").status_code == 401
    client.get("/sign-in/set-up/")
    page = client.post("/sign-in/set-up/", {"code": f"{totp(TOTPDevice.objects.get().bin_key):06}"})
    codes = re.findall(r"<li>(\w{8})</li>", page.content.decode())
    assert (len(codes), client.get("/admin/").status_code) == (10, 200)
    for status in (302, 400):
        client.post("/sign-out/")
        sign_in(client)
        assert client.get("/admin/").url.startswith("/sign-in/verify/")
        assert client.post("/sign-in/set-up/", {"code": "000000"}).status_code == 409
        assert client.post("/sign-in/verify/", {"code": codes[0]}).status_code == status


def test_a_reset_second_factor_needs_four_eyes(book, staff):
    TOTPDevice.objects.create(user=book.members.get(code="ASH").roles.first().user)
    request = staff.post("/account/reset-second-factor/", username="ash")
    assert TOTPDevice.objects.exists()
    staff.second.post(request, "approve/")
    assert not TOTPDevice.objects.exists()


def test_wrong_passwords_lock_out_even_the_right_one(db, client):
    add_user("manager", "staff")
    assert [sign_in(client, password="wrong").status_code for _ in range(5)] == [200] * 4 + [429]
    assert sign_in(client).status_code == 429


def test_a_session_expires(book, client, clock):
    sign_in(client)
    for hours, status in ((11, 200), (2, 302)):
        clock.skip(hours=hours)
        assert client.get("/books/live/").status_code == status


def test_a_reset_link_goes_by_mail_and_never_shows_in_the_outbox(book, staff, client, settings):
    settings.SENDS_MAIL = True
    client.post("/sign-in/reset/", {"email": "ash@firm.example"})
    work_off(book)
    path = re.search(r"/sign-in/reset/\S+", mail.outbox[0].body)[0]
    assert path.encode() not in staff.fetch("/books/live/outbox/").content
    client.post(
        client.get(path).url,
        dict.fromkeys(("new_password1", "new_password2"), "another long password"),
    )
    assert sign_in(client, "ash", "another long password").status_code == 302


def test_mail_is_retried_until_the_server_takes_it(book, default, settings, clock):
    settings.SENDS_MAIL, settings.EMAIL_BACKEND = True, "no.such.Backend"
    assert default.case
    work_off(book)
    assert set(book.mail.values_list("state", flat=True)) == {"queued"}
    settings.EMAIL_BACKEND = "django.core.mail.backends.locmem.EmailBackend"
    clock.skip(seconds=2)
    work_off(book)
    assert len(mail.outbox) == book.mail.filter(state="sent").count() == 8


def test_a_token_is_stored_hashed_and_expires(book, clock):
    secret = token_for("ash")
    assert secret not in str(list(ApiToken.objects.values()))
    Api("ash", token=secret).get("/books/live/")
    clock.skip(days=300)
    assert "expired" in Api("ash", token=secret).get("/books/live/", status=401)["detail"]


def test_single_sign_on_takes_only_known_and_verified_addresses(book):
    def found(**claims):
        return [user.username for user in KnownUsersOnly.filter_users_by_claims(None, claims)]

    assert found(email="ASH@firm.example", email_verified=True) == ["ash"]
    assert (
        found(email="ash@firm.example")
        == found(email="new@firm.example", email_verified=True)
        == []
    )


def test_pages_carry_a_strict_content_security_policy(db, client):
    policy = client.get("/sign-in/").headers["Content-Security-Policy"]
    assert "default-src 'self'" in policy
    assert "unsafe" not in policy


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("[" * 30 + "]" * 30, "nested"),
        ('{"grounds": 1e99}', "digits"),
        ('{"grounds": "\\ud800"}', "surrogate"),
        ('{"x": 1}', "unknown key"),
    ],
)
def test_a_malformed_body_gets_a_clear_refusal(staff, body, cause):
    response = staff.send("/api/v1/books/live/defaults/", body)
    assert (response.status_code, cause in response.json()["detail"]) == (400, True)


def test_a_logged_error_does_not_quote_its_message():
    try:
        raise ValueError(31337 * 2)
    except ValueError as error:
        record = logging.makeLogRecord(
            {"msg": "failed", "exc_info": (ValueError, error, error.__traceback__)}
        )
    line = JsonLines().format(record)
    assert (json.loads(line)["error"], "62674" in line) == ("ValueError", False)
