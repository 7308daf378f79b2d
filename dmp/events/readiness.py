"""What Readiness says about endpoints that do not get their events."""

from collections.abc import Iterator
from datetime import timedelta

from django.utils import timezone

from dmp.books.models import Book
from dmp.core.gaps import Gap
from dmp.core.words import counted
from dmp.events.models import Delivery, Endpoint, FeedEvent

OVERDUE = timedelta(minutes=5)


def trouble_of(endpoint: Endpoint) -> str:
    """Empty while all is well."""
    if endpoint.state != Endpoint.State.ACTIVE:
        return ""
    waiting = endpoint.deliveries.filter(state=Delivery.State.WAITING)
    said = []
    if endpoint.failures_in_a_row or waiting.filter(failures__gt=0).exists():
        said += [endpoint.cause, f"{counted(waiting.count(), 'event')} will be tried again."]
    elif _is_stalled(endpoint):
        said += ["Its events are overdue. The CCP's worker may have stopped."]
    if lost := endpoint.deliveries.filter(state=Delivery.State.FAILED).count():
        said += [f"Given up, until they are replayed: {counted(lost, 'event')}."]
    return " ".join(filter(None, said))


def _is_stalled(endpoint: Endpoint) -> bool:
    long_ago = timezone.now() - OVERDUE
    if endpoint.deliveries.filter(state=Delivery.State.WAITING, due_at__lt=long_ago).exists():
        return True
    # A drill's events bear the drill's own time.
    unqueued = FeedEvent.objects.filter(book=endpoint.book_id, at__lt=long_ago)
    return not endpoint.book.is_drill and (
        unqueued.filter(place=None).exists()
        or unqueued.filter(place__gt=endpoint.queued_up_to).exists()
    )


def failing_endpoints(book: Book) -> Iterator[Gap]:
    for endpoint in book.endpoints.filter(state=Endpoint.State.ACTIVE).select_related("firm"):
        if trouble := trouble_of(endpoint):
            yield Gap("Webhook failing", endpoint.owner, f"{endpoint}: {trouble}")
