import json
import logging
import re

import pytest
from django.contrib.sessions.models import Session
from django.core import mail
from django.db import OperationalError
from django_otp.oath import totp
from django_otp.plugins.otp_static.models import StaticToken
from django_otp.plugins.otp_totp.models import TOTPDevice

from dmp.audit.models import Event
from dmp.config import address, cli
from dmp.config.commands import unsafe_settings
from dmp.config.logs import JsonLines
from dmp.console.single_sign_on import KnownUsersOnly
from dmp.store import keys
from dmp.users.models import ApiToken
from tests.world import PASSWORD, Api, add_user, token_for, work_off


def sign_in(client, name="manager", password=PASSWORD):
    return client.post("/sign-in/", {"username": name, "password": password})


@pytest.fixture
def main(db, monkeypatch):
    """The command line, in this process, where Django is set up already."""
    monkeypatch.setattr("django.setup", lambda: None)
    return cli.main


def recovery_codes(page):
    return re.findall(r"<li>(\w{8})</li>", page.content.decode())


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
    codes = recovery_codes(page)
    assert (len(codes), client.get("/admin/").status_code) == (10, 200)
    for status in (302, 400):
        client.post("/sign-out/")
        sign_in(client)
        assert client.get("/admin/").url.startswith("/sign-in/verify/")
        assert client.post("/sign-in/set-up/", {"code": "000000"}).status_code == 409
        assert client.post("/sign-in/verify/", {"code": codes[0]}).status_code == status


def test_new_recovery_codes_need_a_code_and_replace_the_old(book, client):
    sign_in(client)
    client.get("/sign-in/set-up/")
    page = client.post("/sign-in/set-up/", {"code": f"{totp(TOTPDevice.objects.get().bin_key):06}"})
    old = recovery_codes(page)
    assert client.post("/account/recovery-codes/", {"code": "000000"}).status_code == 400
    new = recovery_codes(client.post("/account/recovery-codes/", {"code": old[0]}))
    assert set(StaticToken.objects.values_list("token", flat=True)) == set(new) != set(old)


def test_a_reset_second_factor_needs_four_eyes_and_ends_the_users_sessions(book, staff, client):
    sign_in(client, "ash")
    TOTPDevice.objects.create(user=book.members.get(code="ASH").roles.first().user)
    request = staff.post("/account/reset-second-factor/", username="ash")
    assert TOTPDevice.objects.exists()
    staff.second.post(request, "approve/")
    assert not TOTPDevice.objects.exists()
    assert client.get("/sign-in/set-up/").url.startswith("/sign-in/?")


def test_wrong_passwords_lock_out_even_the_right_one(db, client):
    for name, kind in (("manager", "staff"), ("approver", "staff"), ("auditor", "auditor")):
        add_user(name, kind)
    assert [sign_in(client, password="wrong").status_code for _ in range(5)] == [200] * 4 + [429]
    assert sign_in(client).status_code == 429
    Api("auditor").post("/account/lift-lock-out/", status=403, username="manager")
    Api("approver").post("/account/lift-lock-out/", username="manager")
    assert sign_in(client).status_code == 302
    actions = Event.objects.values_list("action", flat=True)
    assert list(actions) == ["user.signed_in", "user.let_in", "user.locked_out"]


def test_a_copy_of_the_database_holds_no_session_key(book, client):
    sign_in(client)
    client.cookies["sessionid"] = Session.objects.get().session_key
    assert client.get("/books/live/").status_code == 302


def test_a_session_expires(book, client, clock):
    sign_in(client)
    for hours, status in ((11, 200), (2, 302)):
        clock.skip(hours=hours)
        assert client.get("/books/live/").status_code == status


def test_a_reset_link_goes_by_mail_and_never_shows_in_the_outbox(book, staff, client, settings):
    settings.SENDS_MAIL = True
    for _ in range(2):
        client.post("/sign-in/reset/", {"email": "ash@firm.example"})
    work_off(book)
    assert len(mail.outbox) == 1
    path = re.search(r"/sign-in/reset/\S+", mail.outbox[0].body)[0]
    assert path.encode() not in staff.fetch("/books/live/outbox/").content
    client.post(
        client.get(path).url,
        dict.fromkeys(("new_password1", "new_password2"), "another long password"),
    )
    assert sign_in(client, "ash", "another long password").status_code == 302
    assert book.events.filter(action="password.set", actor="ash").exists()
    assert path not in JsonLines().format(logging.makeLogRecord({"msg": f"GET {path} 302"}))


def test_the_operator_lets_a_user_back_in_only_where_staff_cannot(book, main, client, capsys):
    TOTPDevice.objects.create(user=add_user("manager"))
    assert main(["password-link", "ash", "--reset-second-factor"]) == 2
    assert main(["password-link", "manager", "--reset-second-factor"]) == 0
    assert not TOTPDevice.objects.exists()
    assert client.get(capsys.readouterr().out.strip()).url.endswith("/set-password/")
    assert book.events.first().action == "password.offered"


def test_a_password_link_has_the_port_that_was_served(
    book, main, capsys, settings, tmp_path, monkeypatch
):
    monkeypatch.delenv("DMP_URL", raising=False)
    settings.DATA_DIR, settings.SITE_URL = tmp_path, "http://127.0.0.1:8123"
    address.remember()
    settings.SITE_URL = "http://127.0.0.1:8000"
    assert main(["password-link", "ash"]) == 0
    assert capsys.readouterr().out.startswith("http://127.0.0.1:8123/sign-in/reset/")
    monkeypatch.setenv("DMP_URL", settings.SITE_URL)
    assert address.site_url() == settings.SITE_URL


def test_only_the_first_two_staff_come_from_the_command_line(main):
    assert [main(["add-staff", name]) for name in ("one", "ONE", "two", "three")] == [0, 2, 0, 2]


def test_a_lost_key_file_is_not_replaced_unasked(main, settings, tmp_path, capsys):
    settings.KEYS_FILE = tmp_path / "keys.json"
    sealed = keys.seal("a bid")
    before_rotation = settings.KEYS_FILE.read_text()
    assert main(["keys", "--rotate"]) == 0
    settings.KEYS_FILE.unlink()
    assert (keys.unseal(sealed), settings.KEYS_FILE.exists()) == ("a bid", False)
    assert main(["keys"]) == 2
    settings.KEYS_FILE.write_text(before_rotation)
    assert main(["keys", "--rotate"]) == 2
    assert "lacks keys" in capsys.readouterr().err
    assert main(["keys", "--give-up-lost"]) == main(["keys", "--rotate"]) == 0


def test_the_demo_setting_cannot_switch_off_the_second_factor_in_public(settings):
    settings.DEMO = True
    assert not unsafe_settings("127.0.0.1")
    settings.SITE_URL = "https://ccp.example"
    assert unsafe_settings("127.0.0.1")


def test_a_failure_is_answered_in_words(staff, monkeypatch):
    def down(*_):
        raise OperationalError("no answer")

    assert "does not exist" in staff.get("/no/such/route/", status=404)["detail"]
    monkeypatch.setattr("dmp.members.access.Book.now", down)
    staff.client.raise_request_exception = False
    assert "must be sent again" in staff.get("/books/live/", status=503)["detail"]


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
