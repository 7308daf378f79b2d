from collections.abc import Iterator

from django.db.models import QuerySet

from dmp.audit.models import Event
from dmp.web.blocks import Block, Table
from dmp.web.doors import Page


def events_table(title: str, events: QuerySet[Event]) -> Table:
    columns = {"Time": "at", "Who": "actor", "Action": "action", "What": "text"}
    return Table(title, events, columns, search=["actor", "action", "text"])


class AuditLog(Page):
    route = "books/<book>/audit/"
    heading = "Audit log"
    tab = ("menu", 90)

    def blocks(self) -> Iterator[Block]:
        yield events_table("Events", self.book.events.all())
