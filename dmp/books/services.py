from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime

from django.db import models, transaction
from django.utils import timezone

from dmp.books.models import Book
from dmp.core.errors import Refused
from dmp.store.locks import keep_out_staff, lock


@contextmanager
def writing(book: Book, *stale: models.Model) -> Iterator[None]:
    """A transaction under the book's lock, which is also its fund lock. Times that are put
    into words meanwhile are in the book's zone.

    Objects that were read before the lock are passed in, and read again.
    """
    with transaction.atomic(), timezone.override(book.zone):
        lock(f"book-{book.pk}")
        keep_out_staff()
        for each in stale:
            each.refresh_from_db()
        yield


def set_clock(book: Book, *, reading: datetime | None = None, speed: int | None = None) -> None:
    if not book.is_drill:
        raise Refused("The live book keeps real time.")
    real_time = timezone.now()
    book.clock_reading = reading or book.at(real_time)
    book.clock_set_at = real_time
    book.clock_speed = book.clock_speed if speed is None else speed
    book.save(update_fields=["clock_reading", "clock_set_at", "clock_speed"])
