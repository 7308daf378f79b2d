"""Mail against aiosmtpd on loopback, which each test makes misbehave in one way."""

import re
import ssl
from collections import Counter
from datetime import UTC, datetime, timedelta
from email import message_from_bytes
from ipaddress import ip_address

import pytest
from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from dmp.notices.services import Message, notify_all, queue_mail
from dmp.users.models import User
from tests.processes import free_port
from tests.world import Api, work_off

pytestmark = pytest.mark.long

OUTBOX = "/books/live/outbox/"
ASH = "ash@firm.example"
DROP, KEEP_AND_DROP = "drop", "keep and drop"


class Relay:
    """`answers` holds, by command, a reply or a function from the recipient to one."""

    def __init__(self):
        self.answers, self.received = {}, []
        self.connections = 0

    def answer(self, command, server, to=None):
        reply = self.answers.get(command)
        reply = reply(to) if callable(reply) else reply
        if reply in (DROP, KEEP_AND_DROP):
            server.transport.abort()
        return reply

    async def handle_EHLO(self, server, session, envelope, hostname, responses):
        self.connections += 1
        if reply := self.answer("HELO", server):
            return [reply]
        session.host_name = hostname
        return responses

    async def handle_HELO(self, server, session, envelope, hostname):
        return self.answer("HELO", server)

    async def handle_MAIL(self, server, session, envelope, address, options):
        if not (reply := self.answer("MAIL", server)):
            envelope.mail_from = address
        return reply or "250 OK"

    async def handle_RCPT(self, server, session, envelope, address, options):
        if not (reply := self.answer("RCPT", server, address)):
            envelope.rcpt_tos.append(address)
        return reply or "250 OK"

    async def handle_DATA(self, server, session, envelope):
        self.last = message_from_bytes(envelope.content)
        reply = self.answer("DATA", server, envelope.rcpt_tos[0])
        if reply in (None, KEEP_AND_DROP):
            self.received.append(self.last)
        return reply or "250 OK"

    async def handle_QUIT(self, server, session, envelope):
        return self.answer("QUIT", server) or "221 Bye"

    def counts(self):
        return Counter(each["To"] for each in self.received)

    def has_each_once(self):
        return list(self.counts().values()) == [1] * 10


@pytest.fixture
def serve(settings):
    settings.SENDS_MAIL = True
    settings.EMAIL_BACKEND = "django.core.mail.backends.smtp.EmailBackend"
    settings.EMAIL_HOST, settings.EMAIL_PORT = "127.0.0.1", free_port()
    started = []

    def start(**options):
        started.append(Controller(Relay(), "127.0.0.1", settings.EMAIL_PORT, **options))
        started[-1].ready_timeout = 60
        started[-1].start()
        return started[-1].handler

    yield start
    for each in started:
        each.stop()


@pytest.fixture
def relay(serve):
    return serve()


@pytest.fixture
def wait(book, clock):
    """Ten mails are queued. Lets workers run, once a minute."""
    notify_all(book, book.members.values_list("pk", flat=True), Message("Hello", "Text"))

    def work(minutes=0):
        work_off(book)
        for _ in range(minutes):
            clock.skip(minutes=1)
            work_off(book)

    return work


def mail_gaps(staff):
    return [row for row in staff.table("/books/live/readiness/", "gaps") if "Mail" in row["gap"]]


def only_ash(reply):
    return lambda to: reply if to == ASH else None


@pytest.mark.parametrize("command", ["MAIL", "RCPT", "DATA"])
def test_a_limit_for_each_connection_costs_no_time(book, relay, command):
    relay.answers[command] = lambda _: (
        "421 4.7.0 Too many messages" if len(relay.received) >= 15 * relay.connections else None
    )
    ash = User.objects.get(username="ash")
    queue_mail(book, [(ash, Message(f"Invitation {n}", "Text")) for n in range(200)])
    work_off(book)
    assert [each["Subject"] for each in relay.received] == [f"Invitation {n}" for n in range(200)]


@pytest.mark.parametrize("reply", ["421 4.7.0 Slow down", "450 4.7.1 Slow down"])
def test_a_limit_for_each_minute_strands_nothing(book, relay, clock, reply):
    start = clock.now
    relay.answers["MAIL"] = lambda _: (
        reply if len(relay.received) >= 15 * ((clock.now - start).seconds // 60 + 1) else None
    )
    ash = User.objects.get(username="ash")
    queue_mail(book, [(ash, Message(f"Invitation {n}", "Text")) for n in range(200)])
    for _ in range(14):
        work_off(book)
        clock.skip(minutes=1)
    assert len({each["Subject"] for each in relay.received}) == len(relay.received) == 200
    assert relay.connections < 30


@pytest.mark.parametrize(
    ("command", "reply"),
    [
        ("HELO", "554 5.7.1 Client host rejected"),
        ("MAIL", "550 5.7.1 Sender not allowed"),
        ("MAIL", "530 5.7.0 Authentication required"),
        ("RCPT", "554 5.7.1 Relay access denied"),
        ("RCPT", "550 Relaying not permitted"),
        ("RCPT", "451 4.3.0 Lookup failed"),
        ("RCPT", "552 5.2.2 Mailbox full"),
        ("DATA", "452 4.3.1 No space"),
        ("MAIL", DROP),
        ("RCPT", DROP),
    ],
)
def test_readiness_sees_a_fault_and_mail_goes_once_it_is_mended(staff, relay, wait, command, reply):
    relay.answers[command] = reply
    wait(2)
    [gap] = mail_gaps(staff)
    assert "10 mails" in gap["detail"]
    assert ("connection" if reply == DROP else reply) in gap["detail"]
    relay.answers.clear()
    wait(1)
    assert relay.has_each_once()
    assert not mail_gaps(staff)


def test_mail_outlasts_a_server_that_is_down_for_hours(book, staff, serve, wait):
    wait(120)
    assert "cannot be reached" in mail_gaps(staff)[0]["detail"]
    assert book.jobs.filter(kind="send_mail", state="pending").count() == 1
    relay = serve()
    wait(1)
    assert relay.has_each_once()


@pytest.mark.parametrize(
    ("command", "reply"), [("RCPT", "450 Later"), ("RCPT", "421 Later"), ("RCPT", DROP)]
)
def test_one_troubled_mail_holds_up_no_other(relay, wait, command, reply):
    relay.answers[command] = only_ash(reply)
    wait(1)
    assert len(relay.received) == 9
    relay.answers.clear()
    wait(1)
    assert relay.has_each_once()


@pytest.mark.parametrize(
    ("command", "reply"), [("RCPT", "550 5.1.1 No such user"), ("DATA", "552 5.3.4 Too large")]
)
def test_a_refusal_of_one_mail_is_final_and_shown(staff, relay, wait, command, reply):
    relay.answers[command] = only_ash(reply)
    wait(3)
    assert (len(relay.received), relay.connections) == (9, 1)
    [row] = staff.table(OUTBOX, "mail", f"?mail.q={ASH}")
    assert reply in row["cause"]
    [gap] = mail_gaps(staff)
    assert (gap["where"], reply in gap["detail"]) == ("ash", True)


def test_staff_send_again_what_a_relay_refused(book, staff, relay, wait):
    relay.answers["DATA"] = "554 Transaction failed"
    wait()
    assert len(mail_gaps(staff)) == 10
    relay.answers.clear()
    for name in ("auditor", "ash"):
        Api(name).refused(OUTBOX, "resend/", status=403)
    staff.post(OUTBOX, "resend/", username="ash")
    wait()
    assert relay.counts() == {ASH: 1}
    staff.post(OUTBOX, "resend/")
    wait()
    assert "No mail" in staff.refused(OUTBOX, "resend/")
    assert relay.has_each_once()
    assert not mail_gaps(staff)
    assert "9 mails" in book.events.filter(action="mail.resent", actor="manager").latest("pk").text


def test_held_mail_and_old_mail_go_only_if_asked_for(staff, relay, wait, settings, clock):
    settings.SENDS_MAIL = False
    wait()
    assert "No mail server" in staff.refused(OUTBOX, "resend/", held=True)
    settings.SENDS_MAIL = True
    staff.refused(OUTBOX, "resend/")
    staff.refused(OUTBOX, "resend/", held=True, since=clock.later(seconds=1))
    staff.post(OUTBOX, "resend/", held=True)
    wait()
    assert relay.has_each_once()


def test_a_later_mail_does_not_hide_a_refused_one(book, staff, relay, wait):
    relay.answers["DATA"] = only_ash("554 Transaction failed")
    wait()
    relay.answers.clear()
    queue_mail(book, [(User.objects.get(username="ash"), Message("Later", "Text"))])
    wait()
    assert [gap["where"] for gap in mail_gaps(staff)] == ["ash"]


def test_a_mail_that_may_have_arrived_is_repeated_only_twice(staff, relay, wait):
    relay.answers["DATA"] = only_ash(KEEP_AND_DROP)
    wait(10)
    assert sorted(relay.counts().values()) == [1] * 9 + [3]
    assert len({each["Message-ID"] for each in relay.received}) == 10
    assert "may have arrived" in mail_gaps(staff)[0]["detail"]


def test_a_rude_goodbye_repeats_nothing(book, relay, wait):
    relay.answers["QUIT"] = DROP
    wait(2)
    assert relay.has_each_once()
    assert not book.jobs.filter(kind="send_mail").exclude(state="done").exists()


def test_a_refusal_that_quotes_a_password_link_is_not_shown(book, staff, relay):
    def link():
        return re.search(r"/sign-in/reset/\S+/(\S+)/", relay.last.get_payload())[1]

    relay.answers["DATA"] = lambda _: f"554 Blocked for containing {link()}"
    staff.post("/books/live/invitations/", username="approver")
    work_off(book)
    shown = str([staff.get(OUTBOX), mail_gaps(staff)])
    assert "554" in shown
    assert link() not in shown


def certificate(folder):
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "relay")])
    loopback = x509.SubjectAlternativeName([x509.IPAddress(ip_address("127.0.0.1"))])
    day = timedelta(days=1)
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
    signed = builder.add_extension(loopback, False).sign(key, hashes.SHA256())
    pem, form = serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8
    private = key.private_bytes(pem, form, serialization.NoEncryption())
    (path := folder / "relay.pem").write_bytes(signed.public_bytes(pem) + private)
    return path


@pytest.mark.filterwarnings("ignore:Session.login_data")
def test_mail_waits_for_a_trusted_certificate_and_the_right_password(
    staff, serve, wait, settings, tmp_path, monkeypatch
):
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(pem := certificate(tmp_path))
    relay = serve(
        tls_context=tls,
        auth_required=True,
        authenticator=lambda *given: AuthResult(
            success=given[-1].password == b"right", handled=False
        ),
    )
    settings.EMAIL_USE_TLS = True
    settings.EMAIL_HOST_USER, settings.EMAIL_HOST_PASSWORD = "ccp", "wrong"
    wait()
    assert "certificate" in mail_gaps(staff)[0]["detail"]
    monkeypatch.setenv("SSL_CERT_FILE", str(pem))
    wait(1)
    assert "535" in mail_gaps(staff)[0]["detail"]
    settings.EMAIL_HOST_PASSWORD = "right"
    staff.post(OUTBOX, "resend/")
    wait()
    assert relay.has_each_once()


def test_mail_goes_over_a_connection_that_starts_with_tls(
    serve, wait, settings, tmp_path, monkeypatch
):
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(pem := certificate(tmp_path))
    monkeypatch.setenv("SSL_CERT_FILE", str(pem))
    relay = serve(ssl_context=tls)
    settings.EMAIL_USE_SSL = True
    wait()
    assert relay.has_each_once()


def test_nothing_goes_in_the_clear_where_tls_was_asked_for(staff, relay, wait, settings):
    settings.EMAIL_USE_TLS = True
    wait(1)
    assert "STARTTLS" in mail_gaps(staff)[0]["detail"]
    assert not relay.received
