"""Handing queued mail to the mail server. Several workers may be at it at once."""

from datetime import timedelta
from smtplib import SMTPDataError, SMTPRecipientsRefused
from typing import Any

from django.conf import settings
from django.contrib.auth.tokens import default_token_generator
from django.core.mail import EmailMessage, get_connection
from django.db.models import QuerySet
from django.urls import reverse
from django.utils import timezone
from django.utils.http import urlsafe_base64_encode

from dmp.books.models import Book
from dmp.jobs.services import NotYet, job, unheld
from dmp.notices.models import Mail
from dmp.users.models import User

# After this a mail is taken from a worker that died while sending it.
LONGEST_SENDING = timedelta(minutes=2)
# SMTP's codes from here on mean "never", and those below "not now".
FINAL = 500


class MailPutOff(Exception):
    """The server will take some of the mail only later."""


def password_path(user: User) -> str:
    keys = [urlsafe_base64_encode(str(user.pk).encode()), default_token_generator.make_token(user)]
    return reverse("password_reset_confirm", args=keys)


@job(long=True)
def send_mail(book: Book) -> None:
    queued = book.mail.filter(state=Mail.State.QUEUED)
    if not settings.SENDS_MAIL:
        queued.update(state=Mail.State.HELD)
        return
    if queued.filter(unheld("taken_until")).exists():
        _send_all(queued)
    if queued.exclude(unheld("taken_until")).exists():
        raise NotYet


def _send_all(queued: QuerySet[Mail]) -> None:
    put_off = False
    with get_connection() as server:
        for mail in queued.select_related("to").order_by("pk"):
            free = queued.filter(unheld("taken_until"), pk=mail.pk)
            if free.update(taken_until=timezone.now() + LONGEST_SENDING):
                _send(mail, server)
                put_off |= mail.state == Mail.State.QUEUED
    if put_off:
        raise MailPutOff


def _send(mail: Mail, server: Any) -> None:
    """One bad address or message must not hold up everyone else's mail."""
    link = password_path(mail.to) if mail.with_password_link else ""
    try:
        EmailMessage(mail.subject, mail.text + link, to=[mail.to.email], connection=server).send()
        mail.state = Mail.State.SENT
    except SMTPRecipientsRefused as refusal:
        _note_refusal(mail, max(code for code, _ in refusal.recipients.values()))
    except SMTPDataError as refusal:
        _note_refusal(mail, refusal.smtp_code)
    except ValueError:
        mail.state = Mail.State.FAILED
    finally:
        mail.taken_until = None
        mail.save(update_fields=["state", "taken_until"])


def _note_refusal(mail: Mail, code: int) -> None:
    mail.state = Mail.State.FAILED if code >= FINAL else Mail.State.QUEUED
