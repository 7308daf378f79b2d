"""Handing queued mail to the mail server. Several workers may be at it at once."""

from contextlib import suppress
from datetime import datetime, timedelta
from typing import Any
from urllib.parse import urlsplit

from django.conf import settings
from django.contrib.auth.tokens import default_token_generator
from django.core.mail import EmailMessage
from django.db.models import F, Min, QuerySet
from django.urls import reverse
from django.utils import timezone
from django.utils.crypto import salted_hmac
from django.utils.http import urlsafe_base64_encode

from dmp.books.models import Book
from dmp.core.seats import Seats
from dmp.jobs.services import NotYet, job, pending, unheld
from dmp.members.seats import seats_in
from dmp.notices import smtp
from dmp.notices.models import Mail
from dmp.notices.smtp import FINAL as FINAL
from dmp.notices.smtp import Setback, Verdict
from dmp.users.models import User

# After this a mail is taken from a worker that died while sending it.
LONGEST_SENDING = timedelta(minutes=2)
# Short, since an invitation is worth nothing after its auction.
LONGEST_PAUSE = timedelta(minutes=1)
# A mail that the server keeps deferring is tried less often after an hour, and for about a day.
EAGER_ATTEMPTS, LATE_PAUSE, MOST_ATTEMPTS = 60, timedelta(minutes=15), 150
MOST_COPIES = 3


class MailPutOff(Exception):
    """The server takes no mail at present, for the reason given."""


def password_path(user: User) -> str:
    keys = [urlsafe_base64_encode(str(user.pk).encode()), default_token_generator.make_token(user)]
    return reverse("password_reset_confirm", args=keys)


@job(long=True)
def send_mail(book: Book, failed_rounds: int = 0) -> None:
    """Leaves a later job behind while any mail waits, so no fault of the server strands it."""
    queued = book.mail.filter(state=Mail.State.QUEUED)
    if not settings.SENDS_MAIL:
        queued.update(state=Mail.State.HELD)
        return
    waiting = queued.count()
    try:
        while _due(queued).exists():
            _send_over_one_connection(queued, seats_in(book))
    except MailPutOff as fault:
        _due(queued).update(cause=str(fault))
        failed_rounds = 1 if queued.count() < waiting else failed_rounds + 1
        _come_back(book, _after_pause(failed_rounds), failed_rounds)
        return
    if queued.exclude(unheld("taken_until")).exists():
        raise NotYet
    if queued.exists():
        _come_back(book, queued.aggregate(first=Min("retry_at"))["first"] or timezone.now())


def _due(queued: QuerySet[Mail]) -> QuerySet[Mail]:
    return queued.filter(unheld("taken_until"), unheld("retry_at"))


def _after_pause(failures: int) -> datetime:
    return timezone.now() + min(timedelta(seconds=2 ** min(failures - 1, 10)), LONGEST_PAUSE)


def _come_back(book: Book, when: datetime, failed_rounds: int = 0) -> None:
    """Queues the next attempt by real time, since a drill's clock may stand still."""
    resting = pending(book, send_mail).filter(queued_until=F("leased_until"))
    if not resting.filter(leased_until__gt=timezone.now(), leased_until__lte=when).exists():
        book.jobs.create(
            kind=send_mail.__name__,
            arguments={"failed_rounds": failed_rounds},
            queued_until=when,
            leased_until=when,
        )


def _send_over_one_connection(queued: QuerySet[Mail], seats: Seats) -> None:
    server = smtp.mail_server()
    try:
        try:
            server.open()
        except (OSError, ValueError) as error:
            raise MailPutOff(smtp.failure_to_connect(error).cause) from None
        _send_all(queued, server, seats)
    finally:
        with suppress(OSError):
            server.close()


def _send_all(queued: QuerySet[Mail], server: Any, seats: Seats) -> None:
    """Returns early where a new connection may help, as with a limit for each connection."""
    fresh = True
    for key in _due(queued).order_by("attempts", "pk").values_list("pk", flat=True):
        if not _due(queued).filter(pk=key).update(taken_until=timezone.now() + LONGEST_SENDING):
            continue
        mail = Mail.objects.select_related("to").get(pk=key)
        try:
            setback = _send(mail, server, seats)
            _note(mail, setback, fresh)
        finally:
            mail.taken_until = None
            mail.save()
        if setback and setback.verdict in (Verdict.SERVER_FAULT, Verdict.UNCONFIRMED):
            if not fresh:
                return
            unconfirmed = setback.verdict is Verdict.UNCONFIRMED
            raise MailPutOff(smtp.DROPPED if unconfirmed else setback.cause)
        fresh = False


def _send(mail: Mail, server: Any, seats: Seats) -> Setback | None:
    link = password_path(mail.to) if mail.with_password_link else ""
    subject, text = map(seats.marked, (mail.subject, mail.text))
    message = EmailMessage(subject, text + link, to=[mail.to.email], connection=server)
    message.extra_headers["Message-ID"] = _message_id(mail)
    try:
        sent = message.send()
    except (OSError, ValueError) as error:
        return smtp.failure_to_send(error, secret=mail.with_password_link)
    return None if sent else Setback(Verdict.REFUSED, "The user no longer has an address.")


def _message_id(mail: Mail) -> str:
    """The same at every attempt, so that a mailbox can drop a second copy."""
    name = salted_hmac("mail", f"{mail.pk} {mail.at}", algorithm="sha256").hexdigest()[:24]
    return f"<{name}@{urlsplit(settings.SITE_URL).hostname}>"


def _note(mail: Mail, setback: Setback | None, fresh: bool) -> None:
    if setback is None:
        mail.state, mail.cause = Mail.State.SENT, ""
        return
    mail.cause = setback.cause
    if setback.verdict is Verdict.SERVER_FAULT:
        # It may be this mail that upsets the server, so the others go first next time.
        mail.attempts += fresh
        return
    mail.attempts += 1
    mail.unconfirmed += setback.verdict is Verdict.UNCONFIRMED
    eager = mail.attempts < EAGER_ATTEMPTS
    mail.retry_at = _after_pause(mail.attempts) if eager else timezone.now() + LATE_PAUSE
    spent = mail.attempts >= MOST_ATTEMPTS or mail.unconfirmed >= MOST_COPIES
    if spent or setback.verdict is Verdict.REFUSED:
        mail.state = Mail.State.FAILED
