"""Adding an endpoint, approving it, and looking after it."""

import secrets
from base64 import b64encode
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime, timedelta
from uuid import UUID

from django.conf import settings
from django.utils import timezone

from dmp.approvals import services as approvals
from dmp.approvals.models import Approval
from dmp.approvals.proposals import Proposal
from dmp.audit.services import record
from dmp.books.models import Book
from dmp.books.services import writing
from dmp.core.errors import Forbidden, Invalid, Refused
from dmp.core.words import counted
from dmp.events import access, rules
from dmp.events.models import Delivery, Endpoint
from dmp.events.services.publishing import number
from dmp.members.models import Member
from dmp.members.services import require_lead
from dmp.store import keys
from dmp.users.models import User

MOST_ENDPOINTS = 10
MOST_REPLAYED = 10_000
OVERLAP = timedelta(hours=24)
State = Endpoint.State


def _record(by: User | None, endpoint: Endpoint, action: str, text: str) -> None:
    """The host alone: the rest of an address may hold a receiver's own secret."""
    words = f"Webhook {endpoint} of {endpoint.owner}, at {rules.target_of(endpoint.url).host}"
    record(endpoint.book, by, action, f"{words}: {text}", about=endpoint)


def _new_secret() -> str:
    return f"whsec_{b64encode(secrets.token_bytes(32)).decode()}"


def require_owner(by: User, firm: Member | None) -> None:
    """Staff approve and remove a firm's endpoint, and never hold its secret."""
    if firm:
        require_lead(by, firm)
    elif not by.manages_defaults:
        raise Forbidden("Only staff look after the CCP's own endpoints.")


def owner_for(by: User, book: Book, code: str | None) -> Member | None:
    """The firm that this user adds an endpoint for. None stands for the CCP."""
    if by.is_staff:
        if code:
            raise Invalid.at("member", "only a firm's own coordinators add its endpoints")
        return None
    led = access.firms_led(by).filter(book=book)
    if not led:
        raise Forbidden("This is for the firm's coordinators.")
    if len(named := [each for each in led if code in (None, each.code)]) != 1:
        raise Invalid.at("member", f"must be one of {', '.join(each.code for each in led)}")
    return named[0]


def add(
    by: User, book: Book, firm: Member | None, *, name: str, url: str, types: Iterable[str] = ()
) -> tuple[Endpoint, str]:
    """Gives its secret too, which cannot be read again."""
    require_owner(by, firm)
    rules.check_url(url, settings.WEBHOOK_NETWORKS)
    types = sorted(set(types))
    access.types_named("types", types)
    with writing(book):
        own = book.endpoints.filter(firm=firm, state__in=Endpoint.IN_USE)
        if same := own.filter(url=url).first():
            raise Invalid.at("url", f"is already the address of the endpoint {same}")
        if own.count() >= MOST_ENDPOINTS:
            raise Refused(f"There are {MOST_ENDPOINTS} endpoints already. Remove one first.")
        secret = _new_secret()
        endpoint = book.endpoints.create(
            firm=firm,
            name=name,
            url=url,
            types=types,
            added_by=by,
            added_at=timezone.now(),
            sealed_secret=keys.seal(secret),
        )
        _record(by, endpoint, "webhook.added", "added.")
        approvals.propose(by, Activation(endpoint))
        return endpoint, secret


@dataclass
class Activation(Proposal):
    kind = "approve_webhook"
    members_may_ask = True
    endpoint: Endpoint

    def title(self) -> str:
        host = rules.target_of(self.endpoint.url).host
        return f"Send the events of {self.endpoint.firm or 'the CCP'} to {host}"

    def describe(self) -> list[str]:
        endpoint, firm = self.endpoint, self.endpoint.firm
        if endpoint.state != State.PENDING:
            raise Refused(f"This endpoint is {endpoint.state}.")
        if firm and firm.suspended_at:
            raise Refused(f"{firm} is in default.")
        rules.check_url(endpoint.url, settings.WEBHOOK_NETWORKS)
        whose = f"the events of {firm} alone" if firm else "the events of the CCP and of every firm"
        book = f"the drill {endpoint.book.slug}" if endpoint.book.is_drill else "the live book"
        return [
            f"Address: {endpoint.url}",
            f"From now on it gets {whose}, in {book}.",
            f"Types: {', '.join(endpoint.types) or 'all'}.",
            f"Check by another channel that this address belongs to {firm or 'the CCP'}.",
        ]

    def execute(self, by: User) -> Endpoint:
        endpoint = self.endpoint
        endpoint.state, endpoint.queued_up_to = State.ACTIVE, number()
        endpoint.save()
        _record(by, endpoint, "webhook.approved", "approved.")
        return endpoint

    def rejected(self) -> None:
        if self.endpoint.state == State.PENDING:
            self.endpoint.state = State.REJECTED
            _forget_secrets(self.endpoint)
            _record(None, self.endpoint, "webhook.rejected", "rejected.")


def approval_of(endpoint: Endpoint) -> Approval | None:
    own = endpoint.book.approvals.filter(kind=Activation.kind)
    return own.filter(payload__endpoint=str(endpoint.pk)).first()


def _forget_secrets(endpoint: Endpoint) -> None:
    endpoint.sealed_secret = endpoint.sealed_old_secret = ""
    endpoint.old_secret_until = None
    endpoint.save()


def check_in_use(endpoint: Endpoint) -> None:
    if endpoint.state not in Endpoint.IN_USE:
        raise Refused(f"This endpoint was {endpoint.state}.")


def check_active(endpoint: Endpoint) -> None:
    check_in_use(endpoint)
    if endpoint.state != State.ACTIVE:
        raise Refused("Staff have not approved this address yet.")


def _require_say(by: User, endpoint: Endpoint) -> None:
    if not by.manages_defaults:
        require_owner(by, endpoint.firm)


def rotate(by: User, endpoint: Endpoint, *, keep_old: bool) -> str:
    """While the old secret is kept, each message is signed with both."""
    with writing(endpoint.book, endpoint):
        require_owner(by, endpoint.firm)
        check_in_use(endpoint)
        secret = _new_secret()
        endpoint.sealed_old_secret = endpoint.sealed_secret if keep_old else ""
        endpoint.old_secret_until = timezone.now() + OVERLAP if keep_old else None
        endpoint.sealed_secret = keys.seal(secret)
        endpoint.save(update_fields=["sealed_secret", "sealed_old_secret", "old_secret_until"])
        _record(by, endpoint, "webhook.rotated", "has a new secret.")
        return secret


def remove(by: User, endpoint: Endpoint) -> None:
    """Its log stays."""
    with writing(endpoint.book, endpoint):
        _require_say(by, endpoint)
        check_in_use(endpoint)
        waiting = approval_of(endpoint) if endpoint.state == State.PENDING else None
        endpoint.state = State.REMOVED
        _forget_secrets(endpoint)
        unsent = endpoint.deliveries.filter(state=Delivery.State.WAITING)
        unsent.update(state=Delivery.State.DROPPED)
        _record(by, endpoint, "webhook.removed", "removed.")
        if waiting:
            approvals.withdraw(by, waiting, "The endpoint was removed.")


def _wake(endpoint: Endpoint) -> None:
    Endpoint.objects.filter(pk=endpoint.pk).update(resting_until=None)


def send_test(by: User, endpoint: Endpoint) -> None:
    with writing(endpoint.book, endpoint):
        _require_say(by, endpoint)
        check_active(endpoint)
        _wake(endpoint)
        _record(by, endpoint, "webhook.tested", "a test was asked for.")


def replay(
    by: User, endpoint: Endpoint, *, event: UUID | None = None, since: datetime | None = None
) -> int:
    """Queues one event again, or all since a time, or else those that have not arrived."""
    if event and since:
        raise Invalid.at("since", "cannot be given together with an event")
    with writing(endpoint.book, endpoint):
        _require_say(by, endpoint)
        check_active(endpoint)
        number()
        chosen = _to_replay(endpoint, event, since)
        _wake(endpoint)
        now = timezone.now()
        Delivery.objects.bulk_create(
            [Delivery(endpoint=endpoint, event_id=key, due_at=now) for key in chosen],
            batch_size=1000,
            update_conflicts=True,
            unique_fields=["endpoint", "event"],
            update_fields=["state", "failures", "due_at"],
        )
        _record(by, endpoint, "webhook.replayed", f"queued {counted(len(chosen), 'event')} again.")
        return len(chosen)


def _to_replay(endpoint: Endpoint, event: UUID | None, since: datetime | None) -> list[int]:
    found = access.events_for(endpoint).values_list("pk", flat=True)
    if event:
        if not (chosen := list(found.filter(uid=event))):
            raise Invalid.at("event_id", "is not an event that this endpoint gets")
        return chosen
    if since:
        chosen = list(found.filter(at__gte=since)[: MOST_REPLAYED + 1])
        if len(chosen) > MOST_REPLAYED:
            cause = f"covers more than {MOST_REPLAYED:,} events. Read that many from the feed"
            raise Invalid.at("since", cause)
        return chosen
    missed = endpoint.deliveries.filter(state__in=Delivery.NOT_ARRIVED)
    return list(found.filter(pk__in=missed.values("event")))
