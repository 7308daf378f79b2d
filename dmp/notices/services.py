from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta

from django.conf import settings
from django.db.models import QuerySet
from django.utils import timezone

from dmp.audit.services import record
from dmp.books.models import Book
from dmp.books.services import writing
from dmp.core.errors import Refused
from dmp.core.words import counted
from dmp.events.services.publishing import publish
from dmp.jobs.services import schedule, unheld
from dmp.members.access import in_group
from dmp.members.models import Account, Appointment, Member, Role
from dmp.notices.delivery import send_mail
from dmp.notices.models import Mail, Notice
from dmp.store import live
from dmp.users.models import User

BETWEEN_RESETS = timedelta(minutes=5)


@dataclass(frozen=True)
class Message:
    subject: str
    text: str
    url: str = ""


def agents_of(members: Iterable[int], group: int) -> set[tuple[int, int]]:
    """Each member with each firm that acts for it in this group."""
    mandates = Appointment.objects.filter(
        in_group(group), member__in=members, kind__in=Appointment.AGENTS
    )
    return set(mandates.values_list("member", "firm"))


def notify(book: Book, messages: Mapping[int, Message], *, agents_in: int | None = None) -> None:
    """One message per member id: on its page, live, and by mail to its people. Also to its
    agents for the group named."""
    readers = [(member, message) for member, message in messages.items()]
    if agents_in:
        readers += [(firm, messages[member]) for member, firm in agents_of(messages, agents_in)]
    people: dict[int, set[User]] = defaultdict(set)
    roles = Role.objects.filter(member__book=book, member__suspended_at=None)
    for role in roles.exclude(kind=Role.Kind.MARKET_ADVISOR).select_related("user"):
        people[role.member_id].add(role.user)
    posted = Notice.objects.bulk_create(_notice(book, *each) for each in readers)
    publish(book, "notice.posted", posted)
    queue_mail(book, ((user, message) for member, message in readers for user in people[member]))
    live.publish(*(live.member_topic(member) for member, _ in readers))


def notify_firms(book: Book, firms: Iterable[Member], subject: str, text: str, *, tab: str) -> None:
    """The message leads each firm to this tab of its own page."""
    notify(book, {f.pk: Message(subject, text, f"{f.get_absolute_url()}{tab}/") for f in firms})


def notify_holders(book: Book, accounts: Iterable[Account], subject: str, text: str) -> None:
    """About a trade: each account's member, and its client if that is disclosed."""
    firms = {firm for each in accounts for firm in (each.member, each.client) if firm}
    notify_firms(book, firms, subject, text, tab="trades")


def notify_all(book: Book, members: Iterable[int], message: Message) -> None:
    notify(book, dict.fromkeys(members, message))


def notify_staff(book: Book, message: Message) -> None:
    _notice(book, None, message).save()
    if not book.is_drill:
        queue_mail(book, ((user, message) for user in User.objects.filter(kind=User.Kind.STAFF)))
    live.publish(live.STAFF, about=[live.subject(book)])


def _notice(book: Book, member: int | None, message: Message) -> Notice:
    return Notice(
        book=book,
        member_id=member,
        at=book.now(),
        subject=message.subject[:300],
        text=message.text,
        url=message.url,
    )


def queue_mail(
    book: Book, letters: Iterable[tuple[User, Message]], *, with_password_link: bool = False
) -> None:
    mark = "[DRILL] " if book.is_drill else ""
    opening = "THIS IS A DRILL, NOT A REAL DEFAULT.\n\n" if book.is_drill else ""
    opening += f"From {book.ccp_name}:\n\n" if book.ccp_name else ""
    queued = Mail.objects.bulk_create(
        Mail(
            book=book,
            to=user,
            at=book.now(),
            subject=mark + " ".join(message.subject.split())[:300],
            text=f"{opening}{message.text}\n\n{settings.SITE_URL}{message.url}",
            with_password_link=with_password_link,
        )
        for user, message in letters
        if user.email and user.is_active and not user.is_simulated
    )
    if queued:
        schedule(book, send_mail)


def unsent_mail(book: Book) -> QuerySet[Mail]:
    """What could be sent again. Not what a worker is sending at this moment."""
    if not settings.SENDS_MAIL:
        raise Refused("No mail server is set. The CCP's operator names one in EMAIL_URL.")
    return book.mail.filter(unheld("taken_until"), to__is_active=True).exclude(
        state=Mail.State.SENT
    )


def resend(
    by: User, book: Book, *, to: User | None, since: datetime | None, held: bool = False
) -> int:
    """Queues refused mail again, and has delayed mail tried at once. Gives their number."""
    with writing(book):
        chosen = unsent_mail(book)
        chosen = chosen if held else chosen.exclude(state=Mail.State.HELD)
        chosen = chosen.filter(to=to) if to else chosen
        chosen = chosen.filter(at__gte=since) if since else chosen
        names = sorted(set(chosen.values_list("to__username", flat=True)))
        afresh = {"retry_at": None, "attempts": 0, "unconfirmed": 0, "cause": ""}
        if not (count := chosen.update(state=Mail.State.QUEUED, **afresh)):
            raise Refused("No mail of that kind is waiting or was refused.")
        schedule(book, send_mail)
        text = f"Queued {counted(count, 'mail')} again, to {', '.join(names)}."
        record(book, by, "mail.resent", text)
        return count


def offer_password(user: User, subject: str) -> None:
    text = f"Your user name is {user.username}. Choose your password with the link below."
    queue_mail(Book.live(), [(user, Message(subject, text))], with_password_link=True)


def offered_password_lately(user: User) -> bool:
    offers = Mail.objects.filter(to=user, with_password_link=True)
    return offers.filter(at__gt=timezone.now() - BETWEEN_RESETS).exists()


def invitation_outcome(user: User) -> str:
    if settings.SENDS_MAIL:
        return f"The invitation to {user} is queued."
    return (
        f"No mail server is set, so the invitation to {user} is held. "
        f"The CCP's operator can print its link with: dmp password-link {user}"
    )
