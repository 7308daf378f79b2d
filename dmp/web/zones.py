"""A request shows and reads times in the zone of its book, which its door activates."""

from collections.abc import Callable

from django.http import HttpRequest, HttpResponse
from django.utils import timezone

from dmp.books.models import Book

Handler = Callable[[HttpRequest], HttpResponse]


def own_zone(get_response: Handler) -> Handler:
    """Leaves no zone behind for the thread's next request. The admin has no doors, and keeps the
    live book."""

    def respond(request: HttpRequest) -> HttpResponse:
        in_admin = request.path_info.startswith("/admin/")
        with timezone.override(Book.live().zone if in_admin else None):
            return get_response(request)

    return respond
