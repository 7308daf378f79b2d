"""What Readiness says about mail that has not gone out."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import timedelta

from django.db.models import Count, Max

from dmp.books.models import Book
from dmp.core.gaps import Gap
from dmp.core.words import counted
from dmp.jobs.services import pending
from dmp.notices.delivery import send_mail
from dmp.notices.models import Mail

# A refusal stays in sight this long, even if later mail has reached the user.
RECENT = timedelta(days=3)
RESEND = "Once that is mended, choose Send mail again under Data, Outbox."


def delayed_mail(book: Book) -> Iterator[Gap]:
    queued = book.mail.filter(state=Mail.State.QUEUED)
    troubled = queued.exclude(cause="").aggregate(count=Count("pk"), last=Max("pk"))
    if (count := queued.count()) and not pending(book, send_mail).exists():
        detail = f"Sending stopped with {counted(count, 'mail')} left. See Data, Background jobs."
        yield Gap("Mail delayed", "The CCP", f"{detail} {RESEND}")
    elif troubled["count"]:
        cause = book.mail.get(pk=troubled["last"]).cause
        waiting = counted(troubled["count"], "mail")
        yield Gap("Mail delayed", "The CCP", f"{waiting} will be tried again. {cause}")


def refused_mail(book: Book) -> Iterator[Gap]:
    refused: dict[str, list[Mail]] = defaultdict(list)
    failed = book.mail.filter(state=Mail.State.FAILED, to__is_active=True)
    for mail in failed.select_related("to").defer("text"):
        refused[mail.to.username].append(mail)
    sent = book.mail.filter(state=Mail.State.SENT, to__in=failed.values("to"))
    last_sent = dict(sent.order_by().values_list("to").annotate(Max("pk")))
    for name, own in sorted(refused.items()):
        last = own[0]
        if last.pk > last_sent.get(last.to_id, 0) or last.at > book.now() - RECENT:
            cause = f"{last.cause.removesuffix('.')}. " if last.cause else ""
            detail = f"{counted(len(own), 'mail')} did not go to this user. {cause}{RESEND}"
            yield Gap("Mail refused", name, detail)
