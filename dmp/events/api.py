from datetime import datetime
from functools import cache
from typing import Annotated, Any, Self
from uuid import UUID

from django.db.models import QuerySet
from pydantic import Field, StringConstraints

from dmp.api.endpoints import Call, get, listing, paged, post
from dmp.api.endpoints import endpoints as routes
from dmp.api.errors import PREFIX
from dmp.api.lists import Paging, page_from
from dmp.api.shapes import Body, From, Id, Line, Moment, Shape, Subject
from dmp.books.models import Book
from dmp.core.errors import Invalid
from dmp.events import access
from dmp.events.catalogue import addresses, event_types
from dmp.events.models import Delivery, Endpoint, FeedEvent
from dmp.events.readiness import trouble_of
from dmp.events.services import endpoints
from dmp.events.services.publishing import number
from dmp.web.doors import ANYONE, MEMBERS, STAFF

OWNERS = STAFF | MEMBERS


@cache
def _route_of(kind: str) -> str:
    reads = (each.route for each in routes.values() if each.method == "GET")
    return min((each for each in reads if each.endswith(f"/<{kind}>/")), key=len, default="")


@addresses.fill
def address_of(kind: str, id: str) -> str | None:
    """None for a stored event about a kind that this release no longer has."""
    return PREFIX + route.replace(f"<{kind}>", id) if (route := _route_of(kind)) else None


class EventShape(Shape):
    """That something changed. Fetch the subject for how it stands. A webhook has this body."""

    id: Id
    type: str = Field(description="One of `event-types/`. Ignore those that you do not know.")
    timestamp: datetime = Field(description="On the book's clock.")
    book: str
    drill: bool
    case_id: Id | None
    member: str | None = Field(description="The firm that it is addressed to.")
    subject: Subject
    subject_url: str | None = Field(description="The path at which to fetch the subject.")
    data: dict[str, str]


class EventPage(Shape):
    results: list[EventShape]
    next_cursor: str | None = Field(description="Null once you have caught up.")


class AfterEvent(Paging):
    cursor: str | None = Field(None, description="The `id` of the last event that you have.")


class FeedQuery(AfterEvent):
    type: Line | None = Field(None, description="With commas. `auction.*` names a family.")
    case_id: Annotated[str, StringConstraints(pattern=r"^[0-9]{1,18}$")] | None = None


def _page(book: Book, rows: QuerySet[Any], place: str, query: AfterEvent) -> tuple[list[Any], bool]:
    """The rows after the cursor's event, and whether more follow."""
    number()
    after = 0
    if query.cursor is not None:
        try:
            after = book.feed.get(uid=UUID(query.cursor), place__isnull=False).place or 0
        except (ValueError, FeedEvent.DoesNotExist):
            raise Invalid.at("cursor", "is not the id of an event of this book") from None
    found = list(rows.filter(**{f"{place}__gt": after}).order_by(place)[: query.limit + 1])
    return found[: query.limit], len(found) > query.limit


@get("books/<book>/events/", who=ANYONE)
def list_events(call: Call, book: Book, query: FeedQuery) -> EventPage:
    """Oldest first. Keep the `id` of the last one, and ask again with it as the `cursor`: none is
    ever skipped. A member gets only its own."""
    rows = access.events(call.user).filter(book=book)
    if query.type:
        rows = rows.filter(type__in=access.types_named("type", query.type.split(",")))
    if query.case_id:
        rows = rows.filter(case_number=int(query.case_id))
    found, more = _page(book, rows, "place", query)
    results = [EventShape(**each.content) for each in found]
    return EventPage(results=results, next_cursor=results[-1].id if more else None)


@get("events/<event>/", who=ANYONE)
def get_event(call: Call, event: FeedEvent) -> EventShape:
    return EventShape(**event.content)


class EventTypeShape(Shape):
    name: str
    meaning: str
    subject_type: Annotated[str, From("resource.kind")]
    for_members: bool


@paged("event-types/", EventTypeShape, who=ANYONE)
def list_event_types(call: Call, query: Paging) -> Shape:
    """A name never changes. Later releases may add more."""
    return page_from(EventTypeShape, [event_types[name] for name in sorted(event_types)], query)


class WebhookShape(Shape):
    """An address that gets one book's events, once staff have approved it."""

    id: Id
    book: Annotated[str, From("book.slug")]
    member: Annotated[str | None, From("firm.code")]
    name: str
    url: str
    types: list[str] = Field(description="Empty for all.")
    state: Endpoint.State
    added_by: Annotated[str, From("added_by.username")]
    added_at: datetime
    old_secret_until: datetime | None
    trouble: Annotated[str, From(trouble_of)] = Field(description="Empty while all is well.")


class WebhookWithSecret(WebhookShape):
    """The secret cannot be read again. `approval_id` is given to staff while approval is due."""

    secret: str
    approval_id: Id | None

    @classmethod
    def shown(cls, call: Call, webhook: Endpoint, secret: str) -> Self:
        waits = call.user.is_staff and webhook.state == Endpoint.State.PENDING
        approval = endpoints.approval_of(webhook) if waits else None
        return cls.of(webhook, secret=secret, approval_id=approval and approval.pk)


class NewWebhook(Body):
    name: Annotated[Line, Field(max_length=100)]
    url: str
    types: Annotated[list[Line], Field(max_length=200)] = []
    member: Line | None = Field(None, description="Only if you lead more than one firm.")


class Rotation(Body):
    keep_old: bool = Field(True, description="Signs with both for 24 hours, unless false.")


class Replay(Body):
    """With neither, the events that have not arrived."""

    event_id: UUID | None = None
    since: Moment | None = None


class Replayed(Shape):
    queued: int


@listing(
    "books/<book>/webhooks/",
    Endpoint,
    WebhookShape,
    who=ANYONE,
    filters={"state": "state", "member": "firm__code"},
)
def list_webhooks(call: Call, book: Book) -> QuerySet[Endpoint]:
    return access.endpoints(call.user).filter(book=book)


@post("books/<book>/webhooks/", who=OWNERS, status=201)
def add_webhook(call: Call, book: Book, body: NewWebhook) -> WebhookWithSecret:
    """For the CCP if staff ask, and for the firm if its coordinator does. Nothing is sent until a
    staff member, other than the one who asked, approves the address."""
    firm = endpoints.owner_for(call.user, book, body.member)
    added = endpoints.add(call.user, book, firm, name=body.name, url=body.url, types=body.types)
    return WebhookWithSecret.shown(call, *added)


@get("webhooks/<webhook>/", who=ANYONE)
def get_webhook(call: Call, webhook: Endpoint) -> WebhookShape:
    return WebhookShape.of(webhook)


@post("webhooks/<webhook>/rotate/", who=OWNERS)
def rotate_webhook_secret(call: Call, webhook: Endpoint, body: Rotation) -> WebhookWithSecret:
    secret = endpoints.rotate(call.user, webhook, keep_old=body.keep_old)
    return WebhookWithSecret.shown(call, webhook, secret)


@post("webhooks/<webhook>/remove/", who=OWNERS)
def remove_webhook(call: Call, webhook: Endpoint) -> WebhookShape:
    """Nothing more is sent. Its log stays."""
    endpoints.remove(call.user, webhook)
    return WebhookShape.of(webhook)


@post("webhooks/<webhook>/test/", who=OWNERS, status=202)
def send_webhook_test(call: Call, webhook: Endpoint) -> WebhookShape:
    """Sends it a `webhook.tested` event."""
    endpoints.send_test(call.user, webhook)
    return WebhookShape.of(webhook)


@post("webhooks/<webhook>/replay/", who=OWNERS, status=202)
def replay_events(call: Call, webhook: Endpoint, body: Replay) -> Replayed:
    """Each is sent again under its old id."""
    queued = endpoints.replay(call.user, webhook, event=body.event_id, since=body.since)
    return Replayed(queued=queued)


class AttemptShape(Shape):
    at: datetime
    status: int | None = Field(description="Null if no answer came.")
    cause: str = Field(description="Empty if the receiver took it.")
    milliseconds: int


class DeliveryShape(Shape):
    event_id: Annotated[Id, From("event.uid")]
    type: Annotated[str, From("event.type")]
    state: Delivery.State
    next_attempt_at: datetime | None
    attempts: list[AttemptShape] = Field(description="The latest first.")


class DeliveryPage(Shape):
    results: list[DeliveryShape]
    next_cursor: str | None = Field(description="Null on the last page.")


class DeliveryQuery(AfterEvent):
    state: Delivery.State | None = None


@get("webhooks/<webhook>/deliveries/", who=ANYONE)
def list_deliveries(call: Call, webhook: Endpoint, query: DeliveryQuery) -> DeliveryPage:
    """The delivery log, in the feed's order."""
    rows = webhook.deliveries.select_related("event").prefetch_related("attempts")
    rows = rows.filter(state=query.state) if query.state else rows
    found, more = _page(webhook.book, rows, "event__place", query)
    results = [DeliveryShape.of(each) for each in found]
    return DeliveryPage(results=results, next_cursor=results[-1].event_id if more else None)
